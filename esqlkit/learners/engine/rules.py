"""What an update rule is, and the rule of Q-learning.

A rule is a named tuple of arrays whose field ``q`` is the (S, A) table that the learner acts on and reports,
and a body registered with ``update``.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from esqlkit._intrinsics import prefetch
from esqlkit._jit import by_type, inline
from esqlkit._random import below, bits
from esqlkit._types import Array, Whole
from esqlkit.learners.engine.schedules import Schedule, rate


class Rule(Protocol):
    """The named tuple of a rule."""

    @property
    def q(self) -> Array: ...
    def __iter__(self) -> Iterator[object]: ...


class Step(NamedTuple):
    """One transition. ``visits`` counts the earlier ones at its pair, and ``t`` all earlier ones."""

    state: Whole
    action: Whole
    cost: float
    next_state: Whole
    fresh: bool
    visits: Whole
    t: int
    trajectory: int


@by_type
def update(rule: Rule, step: Step, schedule: Schedule, rng: Array) -> None:
    """Learn from one transition. Only compiled code can call this."""
    raise NotImplementedError


@inline
def prefetch_entry(table: Array, state: int, action: int) -> None:
    """Ask for ``table[state, action]`` without waiting for it. The table may have a third axis."""
    prefetch(table, (state * table.strides[0] + action * table.strides[1]) // table.itemsize)


@inline
def prefetch_row(table: Array, state: int) -> None:
    """The same for ``table[state]``."""
    width = table.strides[0] // table.itemsize
    for offset in range(0, width, 64 // table.itemsize):
        prefetch(table, state * width + offset)
    prefetch(table, (state + 1) * width - 1)


@by_type
def expect(rule: Rule, state: int, action: int, next_state: int) -> None:
    """Ask for what ``update`` will read. It changes no result, and a rule need not register its own."""
    prefetch_entry(rule.q, state, action)
    prefetch_row(rule.q, next_state)


expect.default = expect


@inline
def least(q: Array, state: int) -> float:
    """The least value in a state."""
    best = q[state, 0]
    for a in range(1, q.shape[1]):
        value = q[state, a]
        best = value if value < best else best
    return best


@inline
def greedy(q: Array, state: int) -> int:
    """The first action of least value."""
    best, action = q[state, 0], 0
    for a in range(1, q.shape[1]):
        value = q[state, a]
        action = a if value < best else action
        best = value if value < best else best
    return action


@inline
def propose(n_actions: int, epsilon: float, rng: Array) -> Whole:
    """With probability epsilon a random action, and otherwise -1. It always takes one number from ``rng``."""
    random = bits(rng)
    action = np.int64(((random >> np.uint64(32)) * np.uint64(n_actions)) >> np.uint64(32))
    return action if np.uint32(random) < epsilon * 2.0**32 else -1


@inline
def choose(q: Array, state: int, proposal: int, masked: bool, rng: Array) -> int:
    """The proposed action, or the greedy one for -1. With ``masked``, one that is not available is drawn again."""
    if proposal < 0:
        return greedy(q, state)
    while masked and q[state, proposal] == np.inf:
        proposal = below(rng, q.shape[1])
    return proposal


class QLearning(NamedTuple):
    """Q-learning (Watkins and Dayan, 1992)."""

    q: Array


@update.register(QLearning)
def _q_learning(rule: QLearning, step: Step, schedule: Schedule, rng: Array) -> None:
    target = step.cost + schedule.discount * least(rule.q, step.next_state)
    alpha = rate(schedule, step.visits, step.t, step.trajectory)
    rule.q[step.state, step.action] += alpha * (target - rule.q[step.state, step.action])
