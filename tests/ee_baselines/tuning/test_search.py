"""The search with restarts."""

import numpy as np
import pytest

from ee_baselines import TASKS, episode_seeds, play
from ee_baselines.policies.numbers import ContinuousNumber
from ee_baselines.tuning import Effort
from ee_baselines.tuning.evolution import evolve
from ee_baselines.tuning.merit import Merit
from ee_gym import InputError

JUDGING = episode_seeds("tune", 0, 50)


def test_the_search_finds_a_noisy_skewed_top_and_a_limit_on_episodes_that_it_never_plays_twice():
    numbers = {f"x{index}": ContinuousNumber(0, 10.0**index) for index in range(5)}
    numbers["held"] = ContinuousNumber(1, 1, low=0)
    batches = set()

    def judge(parameters, seeds):
        batches.add(tuple(seeds))
        *scaled, held = (parameters[key] / number.spread for key, number in numbers.items())
        luck = np.random.default_rng(seeds[0]).normal(0, 0.5 / len(seeds) ** 0.5, 5)
        return -np.sum((np.cumsum(np.array(scaled) - 3) - luck) ** 2) - held

    found = evolve(judge, numbers, JUDGING, 0, Effort())
    np.testing.assert_allclose([found.parameters[f"x{index}"] / 10**index for index in range(5)], 3, atol=0.3)
    assert found.parameters["held"] == 0
    played = [seed for batch in batches for seed in batch]
    assert len(played) == len(set(played))
    assert {seed >> 60 for seed in played} == {JUDGING[0] >> 60}


def test_restarts_leave_the_nearest_hill_and_a_seed_repeats_its_search():
    def judge(parameters, seeds):
        x, y = parameters.values()
        return max(1 - x**2 - y**2, 2 - (abs(x) - 3) ** 2 - y**2)

    numbers = {"x": ContinuousNumber(0, 1), "y": ContinuousNumber(0, 1)}
    first, again, other = (evolve(judge, numbers, JUDGING, seed, Effort(restarts=8)) for seed in (0, 0, 1))
    assert first == again
    assert first.restarts != other.restarts
    assert min(first.restarts) < 1.01
    assert first.merit == pytest.approx(2, abs=1e-3)


def test_the_merit_is_what_the_score_divides_by_the_reference():
    task = TASKS["d2d-team-v0"].replace("short", episode_length=4)
    record = play("fractional", task, 20, split="tune")
    assert record.outage_slots.any()
    assert Merit("fractional", task)({}, JUDGING[:20]) == pytest.approx(record.earned.sum())


@pytest.mark.parametrize("bad", [{"restarts": 0}, {"population": 2}, {"restarts": None}, {"generations": 1.5}])
def test_an_impossible_effort_is_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Effort(**bad)
