"""A task that is derived from a named one keeps what it should, and its results say what they cover."""

import dataclasses

import gymnasium
import numpy as np
import pytest

from ee_baselines import TASKS, Record, Task, evaluate, make_policy, play, policy_names, summarize
from ee_baselines.policies.weighted import WeightedCentralized


@pytest.mark.parametrize(("name", "rule"), [("d2d-team-v0", "guarded-response"), ("d2d-traffic-team-v0", "threshold")])
def test_a_derived_task_inherits_tuned_parameters_and_says_so(name, rule):
    named = evaluate(rule, name, 3)
    for derived in TASKS[name].replace("x").replace("y"), dataclasses.replace(TASKS[name], name="z"):
        result = evaluate(rule, derived, 3)
        assert (result.score, result.tuned_on, named.tuned_on) == (named.score, name, name)
    assert Record.from_dict(play(rule, derived, 1).to_dict()).tuned_on == name


def test_parameters_that_were_not_tuned_are_named_as_such():
    own = Task("own", "ee_gym/MassiveMIMO-v0", {"episode_length": 4})
    assert evaluate("fractional", own, 1).tuned_on == "defaults"
    assert evaluate("max-power", own, 1).tuned_on is None
    assert evaluate(make_policy("algorithm2-margin", own, margin=0.2), own, 1).tuned_on is None
    assert make_policy("algorithm4-margin", TASKS["mimo-gee-v0"].replace("wide", n_blocks=2)).tuned_on == "defaults"
    assert make_policy("fractional", TASKS["relay-gee-v0"].replace("narrow", n_blocks=1)).tuned_on == "relay-gee-v0"


def test_over_all_slots_the_objective_falls_as_the_target_rises():
    easy = evaluate("algorithm1", "d2d-gee-v0", 5)
    with pytest.warns(UserWarning, match=r"\d\d% of the slots are left out"):
        hard = evaluate("algorithm1", TASKS["d2d-gee-v0"].replace("hard", min_rate=4.0), 5)
    assert hard.objective_all_slots < 0.6 * easy.objective_all_slots
    assert hard.objective_all_slots == pytest.approx(hard.objective * (1 - hard.infeasible_share), rel=0.02)


def test_the_objective_over_all_slots_is_what_the_environment_pays_in_slots_without_outage():
    from ee_baselines import episode_seeds

    task, earned = TASKS["mimo-gee-v0"], []
    policy, env = make_policy("algorithm2", task), task.make()
    for seed in episode_seeds("test", 0, 3):
        observation, over = env.reset(seed=seed)[0], False
        while not over:
            targets = env.unwrapped.network.min_rate
            observation, _, _, over, info = env.step(policy.predict(observation)[0])
            earned.append(info["objective"] * (info["rates"] >= targets - 1e-3).all())
    assert 0 < np.count_nonzero(earned) < len(earned)
    assert evaluate(policy, task, 3).objective_all_slots == pytest.approx(np.mean(earned))


def test_the_share_of_users_at_target_counts_mean_rates():
    task = TASKS["cellular-served-team-v0"].replace("small", n_users=20, n_cells=7, episode_length=30)
    record = play(WeightedCentralized(task), task, 3)
    mean_rates = record.extras["user_rates"] / 30
    assert 0 < summarize(record).at_target_share < 1
    assert summarize(record).at_target_share == pytest.approx(np.mean(mean_rates >= 0.3 - 1e-3))


def test_a_task_with_neighbours_and_targets_has_the_rows_for_targets():
    assert set(policy_names(TASKS["d2d-team-v0"].replace("x", neighbours=2))) >= set(policy_names("d2d-team-v0"))
    assert "algorithm2" in policy_names(TASKS["cellular-gee-team-v0"].replace("x", min_rate=0.01))
    assert "algorithm2" not in policy_names(TASKS["d2d-team-v0"].replace("x", neighbours=2, min_rate=0))


def test_a_wrapper_gets_the_info_of_the_environment():
    task, seen = TASKS["mimo-gee-v0"].replace("x", credit="difference", episode_length=2), []

    class Noting(gymnasium.Wrapper):
        def step(self, action):
            seen.append(step := self.env.step(action))
            return step

    play("max-power", task, 1, split="train", wrapper=Noting)
    env = task.make()
    env.reset(seed=0)
    info = env.step(np.ones(5, np.float32))[4]
    assert seen[0][4].keys() == info.keys()
    assert seen[0][4]["agent_rewards"] == pytest.approx(info["agent_rewards"])
