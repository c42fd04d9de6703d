"""Discrete powers."""

import numpy as np
import pytest
from cases import FORMS, MIMO, WITH_TRAFFIC, make, started
from gymnasium.spaces import Discrete, MultiDiscrete
from numpy.testing import assert_equal

from ee_gym import InputError

either = pytest.mark.parametrize("options", [{}, WITH_TRAFFIC], ids=["full", "traffic"])


@either
def test_levels_run_from_off_to_the_budget_evenly_in_db_in_every_form(options):
    expected_w, levels = [0, 1e-7, 1e-5, 1e-3, 0.1], np.arange(5)
    single, vector, parallel = (
        started(form, MIMO, power_levels=5, **options) for form in ("single", "vector", "parallel")
    )
    assert (single.action_space, vector.single_action_space) == (MultiDiscrete([5] * 5),) * 2
    assert parallel.action_space("user_0") == Discrete(5)
    assert single.step(levels)[4]["powers"][:, 0] == pytest.approx(expected_w, rel=1e-12, abs=0)
    assert vector.step(np.array([levels, levels]))[4]["powers"][1, :, 0] == pytest.approx(expected_w, rel=1e-12, abs=0)
    infos = parallel.step(parallel.action_for(np.array(expected_w)[:, None] * 2))[4]
    assert [info["powers"][0] for info in infos.values()] == pytest.approx(expected_w, rel=1e-12, abs=0)
    assert single.unwrapped.interface.powers_for(levels)[:, 0] == pytest.approx(expected_w, rel=1e-12, abs=0)


@either
def test_levels_play_as_the_same_continuous_powers_do(options):
    discrete, continuous = (
        started("parallel", MIMO, n_blocks=2, **options, **more) for more in ({"power_levels": 9}, {})
    )
    assert discrete.action_space("user_0") == MultiDiscrete([9, 9])
    for levels in np.random.default_rng(0).integers(0, 9, (8, 5, 2)):
        _, rewards, _, _, infos = discrete.step(dict(zip(discrete.agents, levels, strict=True)))
        same = continuous.step(continuous.action_for([info["powers"] for info in infos.values()]))
        assert same[1] == pytest.approx(rewards, rel=1e-4)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("level", [-1, 4, 1.5])
def test_a_fraction_or_a_level_out_of_range_is_an_error_that_changes_nothing(form, level):
    env = started(form, MIMO, power_levels=4)
    before = env.unwrapped.simulator.observe()
    actions = {"single": [0, 1, 2, 3, level], "vector": [[0] * 5, [level] * 5], "aec": level}
    with pytest.raises(InputError, match=f"whole numbers from 0 to 3, got {level}"):
        env.step(actions[form] if form in actions else dict.fromkeys(env.agents, 1) | {"user_3": level})
    assert_equal(env.unwrapped.simulator.observe(), before)


@pytest.mark.parametrize("count", [0, 1, 2.5, 10**6])
def test_a_bad_count_is_refused(count):
    with pytest.raises(InputError, match="power_levels must be a whole number from 2"):
        make("single", MIMO, power_levels=count)
