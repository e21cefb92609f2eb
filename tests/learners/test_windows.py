"""Walking a window of steps ahead of their updates gives exactly what one step at a time gives."""

from typing import NamedTuple

import numpy as np
import pytest

import esqlkit as ek
from esqlkit._random import below, fill_below, stream
from esqlkit.learners.engine.base import RuleLearner
from esqlkit.learners.engine.rules import least, update
from esqlkit.learners.engine.schedules import QOptions
from esqlkit.learners.methods import METHODS, Method


class Fitful(NamedTuple):
    q: np.ndarray


@update.register(Fitful)
def _fitful(rule, step, schedule, rng):  # takes one random number, and now and then a second
    noise = below(rng, 100) if below(rng, 10) == 0 else 0
    rule.q[step.state, step.action] = step.cost + noise + schedule.discount * least(rule.q, step.next_state)


class FitfulQ(RuleLearner):
    def rule(self, q):
        return Fitful(q)


@pytest.mark.parametrize("epsilon", [1, 0.7])
@pytest.mark.parametrize("method", ["q", "speedy-q", "ebq", "maxmin-q", "averaged-q", "twins", "esql", "fitful"])
def test_a_run_read_after_every_step_ends_at_the_same_tables(method, epsilon, monkeypatch):
    monkeypatch.setitem(METHODS, "fitful", Method(FitfulQ, QOptions))
    mdp, how = ek.random_mdp(12, 3, seed=1), {"visits": 12, "epsilon": epsilon, "seed": 3}
    whole = ek.learn(mdp, method, checkpoints=1, **how)
    single = ek.learn(mdp, method, checkpoints=range(1, whole.real_samples), **how)
    assert whole.stopped == "visits" and len(single.history) == single.real_samples == whole.real_samples > 500
    np.testing.assert_array_equal(single.members, whole.members)
    np.testing.assert_array_equal(single.visits, whole.visits)


def test_numbers_drawn_at_once_are_those_drawn_in_turn():
    one, other = (stream(np.random.SeedSequence(5)) for _ in range(2))
    fill_below(one, 27, drawn := np.empty(100, np.uint32))
    assert drawn.tolist() == [below(other, 27) for _ in range(100)] and (one == other).all()
