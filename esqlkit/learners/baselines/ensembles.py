"""Q-learning with several tables on the one real system: Double, Ensemble Bootstrapped, Maxmin and Averaged."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from esqlkit._jit import inline
from esqlkit._options import count
from esqlkit._random import below
from esqlkit._types import Array
from esqlkit.learners.engine.base import RuleLearner
from esqlkit.learners.engine.rules import Step, expect, least, prefetch_entry, prefetch_row, update
from esqlkit.learners.engine.schedules import QOptions, Schedule, rate


@dataclass(frozen=True, kw_only=True)
class EnsembleOptions(QOptions):
    """Options of the methods that keep several tables."""

    tables: int = count(3, "Number of tables", 2)


@inline
def _mean(tables: Array, s: int, a: int) -> float:
    total = 0.0
    for m in range(tables.shape[2]):
        total += tables[s, a, m]
    return total / tables.shape[2]


@inline
def _move(rule: Any, m: int, step: Step, target: float, schedule: Schedule) -> None:
    """Move table m toward a target, at a rate set by its own visits."""
    s, a = step.state, step.action
    alpha = rate(schedule, rule.visits[s, a, m], step.t, step.trajectory)
    rule.tables[s, a, m] += alpha * (target - rule.tables[s, a, m])
    rule.visits[s, a, m] += 1


class Bootstrapped(NamedTuple):
    """Ensemble Bootstrapped Q (Peer et al., 2021): a random table picks the next action, and the others price it.

    With two tables this is Double Q-learning (van Hasselt, 2010). ``q`` is the mean of ``tables`` (S, A, M).
    """

    q: Array
    tables: Array
    visits: Array


@inline
def _pick(tables: Array, m: int) -> int:
    """The first action of least value in table m of one state's ``tables`` (A, M)."""
    best, action = tables[0, m], 0
    for a in range(1, len(tables)):
        value = tables[a, m]
        action = a if value < best else action
        best = value if value < best else best
    return action


@update.register(Bootstrapped)
def _bootstrapped(rule: Bootstrapped, step: Step, schedule: Schedule, rng: Array) -> None:
    size, ahead = rule.tables.shape[2], rule.tables[step.next_state]
    m = np.uint32(below(rng, size))
    pick = np.uint32(_pick(ahead, m))
    others = 0.0
    for j in range(size):
        others += ahead[pick, j] * (j != m)
    _move(rule, m, step, step.cost + schedule.discount * others / (size - 1), schedule)
    rule.q[step.state, step.action] = _mean(rule.tables, step.state, step.action)


@expect.register(Bootstrapped)
def _expect_bootstrapped(rule: Bootstrapped, state: int, action: int, next_state: int) -> None:
    prefetch_entry(rule.q, state, action)
    prefetch_entry(rule.tables, state, action)
    prefetch_entry(rule.visits, state, action)
    prefetch_row(rule.tables, next_state)


class Maxmin(NamedTuple):
    """Maxmin Q (Lan et al., 2020). With costs, the cautious table ``q`` is the largest of ``tables`` (S, A, M)."""

    q: Array
    tables: Array
    visits: Array


@update.register(Maxmin)
def _maxmin(rule: Maxmin, step: Step, schedule: Schedule, rng: Array) -> None:
    target = step.cost + schedule.discount * least(rule.q, step.next_state)
    _move(rule, below(rng, rule.tables.shape[2]), step, target, schedule)
    worst = -np.inf
    for value in rule.tables[step.state, step.action]:
        worst = max(worst, value)
    rule.q[step.state, step.action] = worst


@expect.register(Maxmin)
def _expect_maxmin(rule: Maxmin, state: int, action: int, next_state: int) -> None:
    prefetch_entry(rule.tables, state, action)
    prefetch_entry(rule.visits, state, action)
    prefetch_row(rule.q, next_state)


class Averaged(NamedTuple):
    """Averaged-DQN's target (Anschel et al., 2017) in a table: ``q`` is the mean of each entry's last M values."""

    q: Array
    tables: Array


@update.register(Averaged)
def _averaged(rule: Averaged, step: Step, schedule: Schedule, rng: Array) -> None:
    s, a, size = step.state, step.action, rule.tables.shape[2]
    target = step.cost + schedule.discount * least(rule.q, step.next_state)
    for m in range(size - 1, 0, -1):
        rule.tables[s, a, m] = rule.tables[s, a, m - 1]
    rule.tables[s, a, 0] += rate(schedule, step.visits, step.t, step.trajectory) * (target - rule.tables[s, a, 0])
    rule.q[s, a] = _mean(rule.tables, s, a)


@expect.register(Averaged)
def _expect_averaged(rule: Averaged, state: int, action: int, next_state: int) -> None:
    prefetch_entry(rule.tables, state, action)
    prefetch_row(rule.q, next_state)


class BootstrappedQ(RuleLearner):
    """Ensemble Bootstrapped Q-learning, and Double Q-learning when given no ``tables`` option."""

    kind: ClassVar[Any] = Bootstrapped

    @classmethod
    def memory(cls, options: Any, pairs: int, budget: int) -> float:
        return (64 + 12 * getattr(options, "tables", 2)) * pairs

    def copies(self, q: Array) -> Array:
        """The starting table, once for each member: shape (S, A, M)."""
        return np.repeat(q[:, :, None], getattr(self.options, "tables", 2), axis=2)

    def rule(self, q: Array) -> Any:
        tables = self.copies(q)
        return self.kind(q, tables, np.zeros(tables.shape, np.uint32))


class MaxminQ(BootstrappedQ):
    """Maxmin Q-learning."""

    kind = Maxmin


class AveragedQ(BootstrappedQ):
    """Tabular Averaged Q-learning."""

    def rule(self, q: Array) -> Any:
        return Averaged(q, self.copies(q))
