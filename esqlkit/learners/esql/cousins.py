"""The Q-learners that run in the cousins, in step with the real one: lines 5 and 6 of Algorithm 1 for n > 1.

Between rebuilds a cousin is fixed, so its moves are independent of each other and of the learner. They are therefore
drawn ahead, in batches, into buffers. A state has one buffer of exploring moves, whose actions are random, and one
for each action taken greedily. A move whose buffer is empty is drawn on demand.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from esqlkit._intrinsics import prefetch
from esqlkit._jit import inline, kernel
from esqlkit._random import below, fill_below, stream
from esqlkit._threads import each
from esqlkit._types import Array, Whole
from esqlkit.cousins.batch import draw_batch
from esqlkit.cousins.sampler import Sampler, draw_one
from esqlkit.gym.source import EnvSource
from esqlkit.learners.engine.base import Task
from esqlkit.learners.engine.rules import Step, choose, greedy, least, prefetch_entry, propose
from esqlkit.learners.engine.schedules import Schedule, exploration, rate
from esqlkit.learners.engine.walk import record
from esqlkit.samples.transitions import Transitions, blank_transitions

# A buffer's counters: the moves asked of it, and where its next move and its end are among the draws.
ASKED, NEXT, END = range(3)
# What a learner keeps at a pair, beside its value. The chance of ending is there only if episodes can end.
VISITS, COST, ENDING = range(3)
_WINDOW = 240  # steps looked ahead at a time: their cache lines fit in the second-level cache
_AHEAD = 24  # steps between asking for a cache line and reading it
_AWAITED = np.uint32(2**32 - 1)  # in place of a buffer's next move, until its cache line has come


class RealSteps(NamedTuple):
    """The real learner's latest steps, the cost means after each (see ``CostMeans.add``), and its clocks before.

    ``endings`` holds the same two means for the chance of ending, and has no columns if episodes cannot end.
    """

    transitions: Transitions
    changed: Array
    neutral: Array
    endings: Array
    t: int
    trajectory: int


class _Span(NamedTuple):
    """The steps ``first`` to ``last - 1``, in the window that begins at step ``window``."""

    window: int
    first: int
    last: int


class CousinLearner(NamedTuple):
    """The learner in one cousin. A move is one number: ``next state << action_bits | action``.

    ``buffers[0, s]`` holds the counters of the exploring moves of state s, and ``buffers[1 + a, s]`` those of action a.
    ``heads`` holds each buffer's next move: all that the walk has to wait for, and small enough to stay in the cache.
    ``best`` is the least value in each state. ``generator`` serves only the proposals, which are drawn a window ahead.
    ``path`` holds the window's states, actions and next states.
    """

    q: Array
    best: Array
    pairs: Array
    buffers: Array
    heads: Array
    action_bits: int
    masked: bool
    rng: Array
    generator: Array
    proposals: Array
    path: Array
    lanes: Array


@inline
def _unpack(me: CousinLearner, move: int) -> tuple[Whole, Whole]:
    """A move's next state and action."""
    return np.int64(move) >> me.action_bits, np.int64(move) & ((1 << me.action_bits) - 1)


@inline
def _look_ahead(me: CousinLearner, draws: Array, real: Transitions, first: int, last: int) -> None:
    """Walk the coming trajectories side by side, changing nothing, so that their cache misses overlap."""
    width, lanes, live = me.q.shape[1], me.lanes, 0
    for i in range(first, last):
        lanes[live, 0], lanes[live, 1] = i, real.states[i]
        live += real.fresh[i]
    while live:
        going = 0
        for lane in range(live):
            i, state = lanes[lane, 0], np.uint32(lanes[lane, 1])
            kind = 0 if me.proposals[i - first] >= 0 else 1 + greedy(me.q, state)
            buffer, (after, action) = me.buffers[kind, state], _unpack(me, me.heads[kind, state])
            prefetch(me.buffers, 3 * after)
            prefetch(draws, np.int64(buffer[NEXT]) + 1)
            prefetch(me.pairs, me.pairs.shape[2] * (state * width + action))
            prefetch(me.q, state * width + action)
            prefetch(me.best, after)
            lanes[going, 0], lanes[going, 1] = i + 1, after
            going += i + 1 < last and not real.fresh[i + 1] and buffer[NEXT] < buffer[END]
        live = going


@inline
def _walk(
    sampler: Sampler, cousin: int, draws: Array, me: CousinLearner, real: Transitions, span: _Span, state: Whole
) -> int:
    """Write moves to ``me.path``, and stop before a second one that is greedy: it needs the updates so far."""
    long = len(me.buffers) == 1
    for i in range(span.first, span.last):
        proposal = me.proposals[i - span.window]
        if proposal < 0 and i > span.first:
            return i
        state = np.int64(real.states[i]) if real.fresh[i] else state
        kind, s = np.uint32(0 if proposal >= 0 else 1 + greedy(me.q, state)), np.uint32(state)
        buffer, move, row = me.buffers[kind, s], me.heads[kind, s], np.uint64(i - span.window)
        after, action = _unpack(me, draws[buffer[NEXT]] if move == _AWAITED else move)
        buffer[ASKED] += 1
        if buffer[NEXT] < buffer[END] and not (me.masked and me.q[state, action] == np.inf):
            buffer[NEXT] += 1
            prefetch(draws, buffer[NEXT])
            me.heads[kind, s] = _AWAITED if long else draws[buffer[NEXT]]
        else:
            action = choose(me.q, state, proposal, me.masked, me.rng)
            after = draw_one(sampler, cousin, state, action, me.rng)
        if long and row >= _AHEAD:
            earlier = me.path[row - np.uint64(_AHEAD), 0]
            me.heads[0, earlier] = draws[me.buffers[0, earlier, NEXT]]
        me.path[row, 0], me.path[row, 1], me.path[row, 2], state = state, action, after, after
    return span.last


@inline
def _update(
    me: CousinLearner, schedule: Schedule, learner: RealSteps, span: _Span, trajectory: int, out: Transitions
) -> int:
    """Learn from the moves in ``me.path``. Returns the number of the last trajectory."""
    real, unrecorded, episodic = learner.transitions, len(learner.neutral) - len(out.fresh), me.pairs.shape[2] > ENDING
    for i in range(span.first, span.last):
        soon = me.path[np.uint64(min(i + _AHEAD, span.last - 1) - span.window)]
        prefetch_entry(me.pairs, soon[0], soon[1])
        prefetch_entry(me.q, soon[0], soon[1])
        prefetch(me.best, soon[2])
        if not np.isnan(learner.changed[i]):
            me.pairs[real.states[i], real.actions[i], COST] = learner.changed[i]
        if episodic and not np.isnan(learner.endings[0, i]):
            me.pairs[real.states[i], real.actions[i], ENDING] = learner.endings[0, i]
        trajectory += real.fresh[i]
        move = me.path[np.uint64(i - span.window)]
        s, a, after = move[0], move[1], move[2]
        pair, ahead = me.pairs[s, a], me.best[after]
        cost, visits = learner.neutral[i] if np.isnan(pair[COST]) else pair[COST], np.int64(pair[VISITS])
        if episodic:  # the cousin itself never ends: it holds the moves that go on
            ahead *= 1 - (learner.endings[1, i] if np.isnan(pair[ENDING]) else pair[ENDING])
        old, target, t = me.q[s, a], cost + schedule.discount * ahead, learner.t + i
        if i >= unrecorded:
            record(out, i - unrecorded, Step(s, a, cost, after, real.fresh[i], visits, t, trajectory), old)
        me.q[s, a] = new = old + rate(schedule, visits, t, trajectory) * (target - old)
        me.best[s] = least(me.q, s) if old == me.best[s] < new else min(me.best[s], new)
        pair[VISITS] += 1
    return trajectory


@kernel
def _follow(
    sampler: Sampler,
    cousin: int,
    draws: Array,
    me: CousinLearner,
    schedule: Schedule,
    learner: RealSteps,
    state: Whole,
    out: Transitions,
) -> int:
    """Take one step for each real one, and write the last of them to ``out``. Returns the state reached."""
    real, trajectory, steps = learner.transitions, learner.trajectory, len(learner.neutral)
    for x in range(len(me.q)):
        me.best[x] = least(me.q, x)
    for window in range(0, steps, len(me.path)):
        first, last = window, min(window + len(me.path), steps)
        for i in range(first, last):
            me.proposals[i - first] = propose(me.q.shape[1], exploration(schedule, learner.t + i), me.generator)
        if len(me.buffers) > 1 and me.q.size > 2**16:
            _look_ahead(me, draws, real, first, last)
        while first < last:
            end = _walk(sampler, cousin, draws, me, real, _Span(window, first, last), state)
            trajectory = _update(me, schedule, learner, _Span(window, first, end), trajectory, out)
            first, state = end, np.int64(me.path[end - 1 - window, 2])
    return state


@kernel
def _choose_actions(me: CousinLearner, sizes: Array, draws: Array, wanted: Array) -> None:
    """Lay out buffers of the given sizes, put each move's action in ``draws``, and count those in ``wanted`` (S, A)."""
    end, width = 0, me.q.shape[1]
    for s in range(sizes.shape[1]):
        for b in range(len(sizes)):
            moves = draws[end : end + sizes[b, s]]
            me.buffers[b, s, NEXT], end = end, end + len(moves)
            me.buffers[b, s, END] = end
            if b == 0 and not me.masked:
                fill_below(me.rng, width, moves)
            else:
                for i in range(len(moves)):
                    moves[i] = b - 1 if b else choose(me.q, s, below(me.rng, width), True, me.rng)
            for action in moves:
                wanted[s, action] += 1


@kernel
def _join(me: CousinLearner, next_states: Array, cursors: Array, draws: Array) -> None:
    """Give each move its next state. Those of action a start at ``next_states[cursors[a]]``, state by state."""
    for i in range(len(draws) - 1):
        action = draws[i]
        draws[i] |= next_states[cursors[action]] << me.action_bits
        cursors[action] += 1
    for kind, s in np.ndindex(me.heads.shape):
        me.heads[kind, s] = draws[me.buffers[kind, s, NEXT]]


class CousinLearners:
    """One Q-learner for each table in ``q`` (C, S, A). ``costs`` is what they know at first, with NaN for the rest."""

    def __init__(self, q: Array, costs: Array, schedule: Schedule, task: Task) -> None:
        self._schedule, self._seed, self._threads = schedule, task.seed, task.threads
        (n_states, n_actions), seed, episodic = costs.shape, task.seed, task.source.ends.any()
        masked = isinstance(task.source, EnvSource) or bool(np.isinf(costs).any())
        known = [np.zeros(costs.shape), costs, *([np.full(costs.shape, np.nan)] if episodic else [])]
        kinds = 1 if schedule.last_epsilon == 1 and not schedule.fade else 1 + n_actions
        # With no greedy moves the walk needs no updates. It then runs long, to keep the buffers in the cache.
        window = _WINDOW if kinds > 1 else max(costs.size // 4, _WINDOW)
        self._learners, bits = [], (n_actions - 1).bit_length()
        for table in q:
            pairs = np.stack(known, axis=2)
            buffers = np.zeros((kinds, n_states, 3), np.uint32), np.zeros((kinds, n_states), np.uint32)
            path, lanes = np.empty((window, 3), np.uint32), np.empty((_WINDOW + 1, 2), np.int64)
            scratch = stream(seed), stream(seed), np.empty(window, np.int32), path, lanes
            self._learners.append(CousinLearner(table, np.empty(n_states), pairs, *buffers, bits, masked, *scratch))
        self._states = [0] * len(q)
        self._cousins: list[tuple[Sampler, int, Array]] = []

    def forget(self) -> None:
        """Drop the cousins and their draws, to make room for the next."""
        self._cousins = []

    def refill(self, samplers: Sequence[Sampler], steps: int) -> None:
        """Use these cousins, in order, for the next ``steps`` steps."""
        self.forget()
        for sampler in samplers:
            learners = self._learners[len(self._cousins) :][: len(sampler.first_word) - 1]
            self._cousins += [(sampler, c, draws) for c, draws in enumerate(self._draw(sampler, learners, steps))]

    @staticmethod
    def _sizes(me: CousinLearner, steps: int) -> Array:
        """How many moves each buffer should hold for the next ``steps``, from what has been asked of it lately."""
        asked = me.buffers[:, :, ASKED].astype(np.float32)
        me.buffers[:, :, ASKED] = 0
        if 2 * steps < asked.shape[1] or not asked.any():  # batches would cost more to set up than they save
            return np.zeros(asked.shape, np.uint32)
        growth = steps / asked.sum()
        spare = 2.5 * np.sqrt((asked + 1) * growth * (1 + growth))  # a draw on demand costs some fifty spare ones
        sizes = ((asked + 0.1 * np.minimum(asked, 50)) * growth + spare).astype(np.uint32)
        sizes[1:] *= np.isfinite(me.q.T[: len(sizes) - 1])
        return sizes

    def _draw(self, sampler: Sampler, learners: list[CousinLearner], steps: int) -> list[Array]:
        n_states, n_actions = learners[0].q.shape
        threads = self._threads if steps > 2**13 else 1
        sizes = [self._sizes(me, steps) for me in learners]
        draws = [np.zeros(int(size.sum()) + 1, np.uint32) for size in sizes]
        counts = np.zeros((len(learners), n_states, n_actions), np.uint32)
        each(lambda c: _choose_actions(learners[c], sizes[c], draws[c], counts[c]), len(learners), threads)
        wanted = counts.transpose(2, 0, 1).copy()
        totals = wanted.sum(axis=2, dtype=np.int64)
        ends = totals.cumsum().reshape(totals.shape)
        starts, next_states = ends - totals, np.empty(ends[-1, -1], np.uint32)
        rngs = [stream(self._seed) for _ in wanted]

        def fill(a: int) -> None:
            draw_batch(sampler, a, wanted[a], rngs[a], next_states[starts[a, 0] : ends[a, -1]])

        each(fill, n_actions if len(next_states) else 0, threads)
        each(lambda c: _join(learners[c], next_states, starts[:, c].copy(), draws[c]), len(learners), threads)
        return draws

    def follow(self, learner: RealSteps, recorded: int) -> list[Transitions]:
        """Match the real learner's steps. Returns each learner's last ``recorded`` ones."""
        records = [blank_transitions(recorded) for _ in self._learners]

        def run(c: int) -> None:
            me, state = self._learners[c], self._states[c]
            self._states[c] = _follow(*self._cousins[c], me, self._schedule, learner, state, records[c])

        each(run, len(records), self._threads if len(learner.neutral) > 2**13 else 1)
        return records
