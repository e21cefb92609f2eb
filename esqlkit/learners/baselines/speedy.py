"""Speedy Q-learning (Azar et al., 2011), for samples that come along trajectories.

The rule is Q_(k+1) = Q_k + alpha (T Q_(k-1) - Q_k) + (1 - alpha) (T Q_k - T Q_(k-1)), where an iteration k gives
every pair one sample. Here an iteration is a set number of steps, enough to reach most pairs. A pair averages the rule
over its samples in that time, keeps its value if it gets none, and counts only the iterations that it took part in.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from esqlkit._options import count
from esqlkit._types import Array
from esqlkit.learners.engine.base import RuleLearner
from esqlkit.learners.engine.rules import Step, expect, least, prefetch_entry, update
from esqlkit.learners.engine.schedules import QOptions, Schedule, rate


@dataclass(frozen=True, kw_only=True)
class SpeedyOptions(QOptions):
    """Options of ``speedy-q``."""

    iteration: int = count(4, "The length of an iteration, in samples per pair")


class Speedy(NamedTuple):
    """``q`` is Q_(k+1) in the making, and ``current`` is Q_k. ``best[s]`` holds the minima of Q_k and Q_(k-1).

    ``counts[s, a]`` holds a pair's samples in this iteration, and its earlier iterations.
    """

    q: Array
    current: Array
    best: Array
    counts: Array
    period: int


@update.register(Speedy)
def _speedy(rule: Speedy, step: Step, schedule: Schedule, rng: Array) -> None:
    s, a = step.state, step.action
    new = step.cost + schedule.discount * rule.best[step.next_state, 0]
    old = step.cost + schedule.discount * rule.best[step.next_state, 1]
    alpha = rate(schedule, rule.counts[s, a, 1], step.t, step.trajectory)
    value = rule.current[s, a] + alpha * (old - rule.current[s, a]) + (1 - alpha) * (new - old)
    rule.counts[s, a, 0] += 1
    rule.q[s, a] += (value - rule.q[s, a]) / rule.counts[s, a, 0]
    if (step.t + 1) % rule.period == 0:
        for x in range(len(rule.q)):
            rule.best[x, 0], rule.best[x, 1] = least(rule.q, x), rule.best[x, 0]
            for b in range(rule.q.shape[1]):
                rule.current[x, b] = rule.q[x, b]
                rule.counts[x, b, 1] += rule.counts[x, b, 0] > 0
                rule.counts[x, b, 0] = 0


@expect.register(Speedy)
def _expect_speedy(rule: Speedy, state: int, action: int, next_state: int) -> None:
    prefetch_entry(rule.q, state, action)
    prefetch_entry(rule.current, state, action)
    prefetch_entry(rule.counts, state, action)
    prefetch_entry(rule.best, next_state, 0)


class SpeedyQ(RuleLearner):
    """Speedy Q-learning."""

    def rule(self, q: Array) -> Any:
        best = np.repeat(q.min(axis=1, keepdims=True), 2, axis=1)
        period = self.options.iteration * int(self.source.starved(1).sum())
        return Speedy(q, q.copy(), best, np.zeros((*q.shape, 2), np.uint32), period)
