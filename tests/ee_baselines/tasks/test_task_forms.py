"""Every way to make a task's environment gives the problem to train on."""

import subprocess
import sys

import gymnasium
import numpy as np
import pettingzoo
import pytest
from numpy.testing import assert_equal

import ee_gym
from ee_baselines import TASKS, Task, episode_seeds, evaluate, get_task, play
from ee_gym.scenarios import D2D


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_every_form_and_id_plays_the_training_problem(task):
    bare, task_id = task.training_task().simulator(1), f"ee_gym/{task.name}"
    bare.reset([3])
    actions = np.linspace(-1, 1, bare.interface.action_space.shape[0])
    first, reward = bare.observe()[0], bare.step(actions[None]).reward[0]
    for env in task.make(), gymnasium.make(f"ee_baselines:{task_id}"):
        assert_equal((env.reset(seed=3)[0], env.step(actions)[1]), (first, reward))
    for envs in task.make_vec(2), gymnasium.make_vec(task_id, 2):
        assert_equal((envs.reset(seed=3)[0][0], envs.step(np.tile(actions, (2, 1)))[1][0]), (first, reward))
    teams = [task.parallel_env(), ee_gym.parallel_env(task_id)]
    teams += [pettingzoo.make("parallel", task_id)] if hasattr(pettingzoo, "make") else []
    for team in teams:
        team.reset(seed=3)
        assert_equal(team.state(), first)
        rewards = team.step(dict(zip(team.agents, actions.reshape(len(team.agents), -1), strict=True)))[1]
        assert np.mean(list(rewards.values())) == pytest.approx(reward)
    assert get_task(task_id) is get_task(f"ee_baselines:{task_id}") is task
    assert task_id not in ee_gym.env_ids()


def test_keywords_override_and_a_users_own_task_has_the_forms_too():
    task = TASKS["cellular-transfer-v0"]
    assert len(task.parallel_env().possible_agents) == 20
    assert task.make(n_users=7, objective="gee", render_mode="ansi").unwrapped.interface.objective == "gee"
    for team in task.parallel_env(max_cycles=3), ee_gym.parallel_env(f"ee_gym/{task.name}", max_cycles=3):
        assert team.simulator.episode_length == 3
    assert TASKS["mimo-gee-v0"].make(traffic={}).unwrapped.simulator.traffic
    own = Task("own", D2D(n_users=3), objective="sum_rate")
    assert own.make_vec(2, autoreset_mode="SameStep").interface.objective == own.make().unwrapped.interface.objective
    with pytest.raises(ee_gym.InputError, match="Did you mean 'credit'"):
        task.parallel_env(credits="difference")


def test_an_id_needs_no_import_but_its_prefix():
    code = "import gymnasium; print(gymnasium.make('ee_baselines:ee_gym/mimo-traffic-v0').action_space.shape)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "(5,)\n"


@pytest.mark.parametrize(
    ("name", "rule"),
    [("mimo-game-v0", "guarded"), ("d2d-traffic-team-v0", "threshold"), ("cellular-served-team-v0", "pricing-arrears")],
)
def test_the_score_never_depends_on_the_credit(name, rule):
    assert evaluate(rule, TASKS[name].replace(name, credit="difference"), 1).score == evaluate(rule, name, 1).score


def test_a_result_has_the_mean_cost_of_the_environments_infos():
    env, costs = TASKS["mimo-gee-v0"].make(), []
    for seed in episode_seeds("test", 0, 3):
        env.reset(seed=seed)
        costs += [env.step(np.full(5, -0.25))[4]["cost"] for _ in range(32)]
    assert evaluate(lambda rows: np.full((len(rows), 5), -0.25), "mimo-gee-v0", 3).cost == pytest.approx(np.mean(costs))
    assert np.mean(costs) > 0.1


def test_a_wrapper_knows_its_user_and_warm_up_gets_a_whole_episode():
    def with_id(env):
        box, index = gymnasium.spaces.Box(0, 4, (1,)), env.unwrapped.agent_index
        return gymnasium.wrappers.TransformObservation(env, lambda _: np.full(1, index, np.float32), box)

    class ByUser:
        def warm_up(self, rows):
            self.warmed_on = rows.ravel().tolist()

        def __call__(self, rows):
            return 0.2 + 0.1 * rows

    policy = ByUser()
    record = play(policy, "mimo-team-v0", 3, wrapper=with_id)
    by_place = play(lambda rows: np.tile(0.2 + 0.1 * np.arange(5), len(rows) // 5)[:, None], "mimo-team-v0", 3)
    assert (record.objective, record.local) == (pytest.approx(by_place.objective, rel=1e-5), True)
    assert policy.warmed_on == [0, 1, 2, 3, 4]
