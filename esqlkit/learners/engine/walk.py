"""Run an update rule on the real system: a simulated model, a live environment or a log."""

import numpy as np

from esqlkit._intrinsics import prefetch
from esqlkit._jit import for_module, inline, kernel
from esqlkit._random import below, seek, stream, tell
from esqlkit._types import Array
from esqlkit.gym.source import EnvSource
from esqlkit.learners.engine.rules import Rule, Step, choose, expect, prefetch_entry, propose, update
from esqlkit.learners.engine.schedules import Schedule, exploration
from esqlkit.samples.simulator import Simulator, draw
from esqlkit.samples.sources import LogSource, ModelSource, Source
from esqlkit.samples.transitions import Transitions, blank_transitions

# The cells of a walker's progress array. GOAL is the visits wanted at each pair, and STARVED the pairs short of it.
T, TRAJECTORY, LEFT, STATE, LENGTH, GOAL, STARVED = range(7)
WINDOW = 32  # the most steps that are walked ahead of their updates


@inline
def record(transitions: Transitions, i: int, step: Step, before: float) -> None:
    """Write one step into row i."""
    transitions.states[i], transitions.actions[i], transitions.costs[i] = step.state, step.action, step.cost
    transitions.next_states[i], transitions.fresh[i], transitions.before[i] = step.next_state, step.fresh, before


@kernel
def _simulate(
    simulator: Simulator,
    costs: Array,
    groups: Array,
    masked: bool,
    rule: Rule,
    schedule: Schedule,
    visits: Array,
    progress: Array,
    rng: Array,
    transitions: Transitions,
    steps: int,
    ahead: Array,
) -> int:
    """Walk a window of steps, asking for what their updates will read; then update, so that the cache misses overlap.

    The outcome is that of one step at a time. A window ends before a greedy action, which needs the updates so far.
    It also takes each update to use as many random numbers as the last one, and is cut short where one does not.
    """
    t, trajectory, left, state = progress[T], progress[TRAJECTORY], progress[LEFT], progress[STATE]
    goal, starved = progress[GOAL], progress[STARVED]
    done, window, used = 0, 1, np.uint64(0)
    while done < steps and (left > 0 or starved != 0):
        size, here, to_go = 0, state, left
        while size < min(window, steps - done):
            if to_go == 0:
                here, to_go = below(rng, len(costs)), progress[LENGTH]
            proposal = propose(costs.shape[1], exploration(schedule, t + size), rng)
            if size and proposal < 0:
                break
            seen = np.int64(groups[here]) if len(groups) else here
            action = choose(rule.q, seen, proposal, masked, rng)
            after = draw(simulator, here, action, rng)
            prefetch(simulator.by_state, after * simulator.by_state.shape[1])
            prefetch_entry(costs, here, action)
            prefetch_entry(visits, seen, action)
            expect(rule, seen, action, np.int64(groups[after]) if len(groups) else after)
            ahead[size, 0], ahead[size, 1], ahead[size, 2], ahead[size, 3] = here, action, after, tell(rng)
            seek(rng, tell(rng) + used)
            size, here, to_go = size + 1, after, to_go - 1
        window = min(2 * window, len(ahead))
        for i in range(size):
            fresh = left == 0
            if fresh:
                if starved == 0:
                    break
                left, trajectory = progress[LENGTH], trajectory + 1
            here, action, state = np.int64(ahead[i, 0]), np.int64(ahead[i, 1]), np.int64(ahead[i, 2])
            seen = np.int64(groups[here]) if len(groups) else here
            seen_after = np.int64(groups[state]) if len(groups) else state
            count = np.int64(visits[seen, action])
            step = Step(seen, action, costs[here, action], seen_after, fresh, count, t, trajectory)
            if len(transitions.costs):
                record(transitions, done, step, rule.q[seen, action])
            seek(rng, ahead[i, 3])
            update(rule, step, schedule, rng)
            visits[seen, action] = count + 1
            starved -= count + 1 == goal
            left, t, done = left - 1, t + 1, done + 1
            if tell(rng) - ahead[i, 3] != used:
                window, used = 1, tell(rng) - ahead[i, 3]
                break
    progress[T], progress[TRAJECTORY], progress[LEFT], progress[STATE] = t, trajectory, left, state
    progress[STARVED] = starved
    return done


@kernel
def _replay(
    rule: Rule,
    schedule: Schedule,
    visits: Array,
    progress: Array,
    rng: Array,
    transitions: Transitions,
    first: int,
    last: int,
) -> None:
    for i in range(first, last):
        s, a = np.int64(transitions.states[i]), np.int64(transitions.actions[i])
        after, fresh = np.int64(transitions.next_states[i]), transitions.fresh[i]
        progress[TRAJECTORY] += fresh
        count = np.int64(visits[s, a])
        transitions.before[i] = rule.q[s, a]
        step = Step(s, a, transitions.costs[i], after, fresh, count, progress[T], progress[TRAJECTORY])
        update(rule, step, schedule, rng)
        visits[s, a] = count + 1
        progress[STARVED] -= count + 1 == progress[GOAL]
        progress[T] += 1


@kernel
def _act(q: Array, schedule: Schedule, progress: Array, rng: Array) -> int:
    return choose(q, progress[STATE], propose(q.shape[1], exploration(schedule, progress[T]), rng), True, rng)


class Walker:
    """Feeds one rule with real transitions, in trajectories, and can stop once every pair has ``goal`` visits."""

    def __init__(
        self,
        source: Source,
        rule: Rule,
        schedule: Schedule,
        length: int | None,
        goal: int,
        seed: np.random.SeedSequence,
    ) -> None:
        self.source, self.rule, self.schedule, self._rng = source, rule, schedule, stream(seed)
        self._simulate_kernel, self._replay = (for_module(loop, rule.__module__) for loop in (_simulate, _replay))
        self.masked = not source.available.all()
        starved = int(source.starved(goal).sum()) if goal else -1
        self._progress = np.array([0, -1, 0, 0, length or source.trajectory_length, goal, starved])
        self._transitions = blank_transitions(0)
        if isinstance(source, LogSource):  # a long unbroken stretch counts as several trajectories
            steps = np.arange(len(source.transitions.fresh))
            since = steps - np.maximum.accumulate(steps * source.transitions.fresh)
            source.transitions.fresh[:] = since % self._progress[LENGTH] == 0

    @property
    def samples(self) -> int:
        """The real samples drawn so far."""
        return int(self._progress[T])

    @property
    def trajectory(self) -> int:
        """The number of the current trajectory, from 0; -1 before the first."""
        return int(self._progress[TRAJECTORY])

    def advance(self, steps: int) -> None:
        """Take ``steps`` steps, or fewer if the visit rule ends the run."""
        if isinstance(self.source, ModelSource):
            self._simulate(self.source, blank_transitions(0), steps)
        else:
            self.collect(steps)

    def collect(self, steps: int) -> Transitions:
        """Advance, and return the transitions. The next call overwrites them."""
        source, first = self.source, self.samples
        if isinstance(source, LogSource):
            arguments = self.rule, self.schedule, source.visits, self._progress, self._rng
            self._replay(*arguments, source.transitions, first, first + steps)
            return source.transitions.only(slice(first, first + steps))
        if len(self._transitions.costs) < steps:
            self._transitions = blank_transitions(steps)
        if isinstance(source, ModelSource):
            self._simulate(source, self._transitions, steps)
        elif isinstance(source, EnvSource):
            try:
                self._interact(source, self._transitions, steps)
            except (Exception, KeyboardInterrupt) as error:  # the learner takes in the steps so far; then it is raised
                source.failure = error
        return self._transitions.only(slice(self.samples - first))

    def _simulate(self, source: ModelSource, transitions: Transitions, steps: int) -> None:
        system = (source.simulator, source.costs, source.groups, self.masked)
        learner = (self.rule, self.schedule, source.visits, self._progress, self._rng)
        self._simulate_kernel(*system, *learner, transitions, steps, np.empty((WINDOW, 4), np.uint64))

    def _interact(self, source: EnvSource, transitions: Transitions, steps: int) -> None:
        progress = self._progress
        for i in range(steps):
            transitions.fresh[i] = progress[LEFT] == 0
            if transitions.fresh[i]:
                if progress[STARVED] == 0:
                    return
                progress[STATE], progress[LEFT] = source.reset(), progress[LENGTH]
                self._bar(source)
            transitions.states[i] = progress[STATE]
            transitions.actions[i] = action = _act(self.rule.q, self.schedule, progress, self._rng)
            transitions.costs[i], transitions.next_states[i], over = source.step(action)
            self._replay(self.rule, self.schedule, source.visits, progress, self._rng, transitions, i, i + 1)
            progress[STATE], progress[LEFT] = transitions.next_states[i], 0 if over else progress[LEFT] - 1
            self._bar(source)

    def _bar(self, source: EnvSource) -> None:
        """Put ``inf`` at the pairs just masked: in ``q``, and in the rule's stacks of tables (S, A, M)."""
        q = self.rule.q
        for pair in source.newly_barred():
            self._progress[STARVED] -= source.visits[pair] < self._progress[GOAL]
            for part in (part for part in self.rule if isinstance(part, np.ndarray)):
                if part is q or (part.shape[:-1] == q.shape and part.dtype == float):
                    part[pair] = np.inf
