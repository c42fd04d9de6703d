"""Tasks and scores under the objectives that the general solver serves, a user's own among them."""

import json

import numpy as np
import pytest

from ee_baselines import Record, Task, evaluate, make_policy, play, summarize
from ee_gym import InputError, Objective, PowerModel

SETTINGS = {"n_users": 3, "episode_length": 3}
ROOT_RATES = Objective("root-rates", lambda net, powers: np.sqrt(net.rates(powers)).sum(-1), unit="utils")


def task_for(objective, **settings):
    return Task("mine", "ee_gym/D2D-v0", SETTINGS | settings, objective=objective)


@pytest.mark.parametrize(
    ("objective", "unit"),
    [("sum_ee", "bit/J"), ("product_ee", "bit/J"), ("proportional_fair", "bit/s/Hz"), (ROOT_RATES, "utils")],
    ids=str,
)
def test_the_solver_scores_one_and_full_power_less(objective, unit):
    task = task_for(objective, min_rate=0.5)
    result = evaluate("algorithm1", task, episodes=3)
    assert result.score == pytest.approx(1.0, abs=2e-3)
    assert (result.unit, result.outage, result.reference_not_converged, result.cautions) == (unit, 0, 0, ())
    assert evaluate("max-power", task, episodes=3).score < 0.999


def test_a_copy_of_a_built_in_objective_gets_the_reference_of_the_certified_optimum():
    copied = evaluate("max-power", task_for(Objective("copy", lambda net, powers: net.gee(powers))), episodes=3)
    assert copied.reference == pytest.approx(evaluate("optimum", task_for("gee"), episodes=3).objective, rel=1e-3)


def test_a_power_model_moves_the_reference_as_the_same_hardware_would():
    model = PowerModel("wasteful", lambda net, powers: net.circuit_power + 4 * powers.sum(-1))
    task = task_for("gee", power_model=model)
    result = evaluate("algorithm1", task, episodes=3)
    same = evaluate("optimum", task_for("gee", amplifier_efficiency=0.25), episodes=3)
    assert result.score == pytest.approx(1.0, abs=2e-3)
    assert result.reference == pytest.approx(same.objective, rel=1e-3)
    assert evaluate(make_policy("algorithm1", task_for("gee")), task, episodes=3).score < 0.99


def test_a_record_survives_json_without_its_function():
    record = play("max-power", task_for(ROOT_RATES), episodes=3)
    restored = summarize(Record.from_dict(json.loads(json.dumps(record.to_dict()))))
    assert restored == summarize(record)
    assert restored.unit == "utils"


def test_an_objective_that_is_negative_at_its_best_has_no_score():
    negative = Objective("debt", lambda net, powers: net.sum_rate(powers) - 1e3)
    with pytest.raises(InputError, match="Add a constant"):
        evaluate("max-power", task_for(negative), episodes=2)


def test_an_objective_that_a_policy_makes_negative_gets_a_caution():
    negative = Objective("profit", lambda net, powers: net.sum_rate(powers) - 1e3 * powers.sum((-2, -1)))
    with pytest.warns(UserWarning, match="objective is negative"):
        result = evaluate("max-power", task_for(negative, min_rate=0.0), episodes=2)
    assert result.objective < 0 < result.reference
    assert any("negative" in caution for caution in result.cautions)


def test_two_functions_of_one_name_do_not_share_a_reference():
    def reference_of(factor):
        objective = Objective("same", lambda net, powers: factor * net.sum_rate(powers))
        return evaluate("max-power", task_for(objective), episodes=2).reference

    assert reference_of(3.0) == pytest.approx(3 * reference_of(1.0), rel=1e-4)
