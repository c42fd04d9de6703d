"""A setting takes effect, or is refused with the right way to give it."""

import dataclasses
import errno
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from cases import FORMS, MIMO, make, started

import ee_gym
from ee_baselines import TASKS
from ee_gym import InputError, Simulator, Traffic
from ee_gym.atomic import atomic_path, write_text
from ee_gym.compiling import compiled
from ee_gym.envs.single import PowerControlEnv
from ee_gym.scenarios import D2D, MassiveMIMO

pytestmark = pytest.mark.filterwarnings("error")


def length_of(env):
    env.reset(seed=0)
    return next(step for step in range(1, 999) if np.any(env.step(env.action_space.sample())[3]))


@pytest.mark.parametrize("limit", [7, 150])
def test_max_episode_steps_sets_the_length(limit):
    task = TASKS["mimo-traffic-v0"]
    envs = [task.make(max_episode_steps=limit), task.make_vec(2, max_episode_steps=limit)]
    for env_id in MIMO, "ee_gym/mimo-gee-v0":
        envs += [gymnasium.make(env_id, max_episode_steps=limit), gymnasium.make_vec(env_id, max_episode_steps=limit)]
    envs += [gymnasium.make(envs[2].spec), gymnasium.make_vec(MIMO, 1, "sync", max_episode_steps=limit)]
    assert [length_of(env) for env in envs] == [limit] * 8
    assert length_of(gymnasium.make(MIMO, max_episode_steps=limit, episode_length=20)) == min(limit, 20)


@pytest.mark.parametrize("form", FORMS)
def test_a_reset_changes_no_setting(form):
    env = make(form, MIMO)
    with pytest.raises(InputError, match=r"gymnasium.make\(..., max_power_dbm=...\)"):
        env.reset(options={"max_power_dbm": 10})
    with pytest.raises(InputError, match="set_wrapper_attr"):
        env.reset(options={"penalty": 1})
    with pytest.warns(UserWarning, match="does not read the option 'max_power'"):
        env.reset(options={"max_power": 10})


@pytest.mark.parametrize(
    "name", ["max_power_dbm", "n_users", "csi_delay", "grace_slots", "neighbours", "episode_length"]
)
def test_a_fixed_setting_cannot_be_assigned(name):
    env = make("single", MIMO)
    with pytest.raises(InputError, match=f"{name} is fixed"):
        env.set_wrapper_attr(name, 10)
    for form in FORMS:
        with pytest.raises(InputError, match=f"{name} is fixed"):
            setattr(make(form, MIMO).unwrapped, name, 10)
    env.set_wrapper_attr("penalty", 2)
    env.set_wrapper_attr("a_label_of_mine", 3)
    assert (env.unwrapped.simulator.penalty, env.get_wrapper_attr("a_label_of_mine")) == (2, 3)


def test_a_scenario_takes_a_new_value_before_it_is_simulated_and_refuses_one_after():
    scenario = D2D()
    scenario.max_power_dbm = 10
    simulator = Simulator(scenario)
    assert simulator.interface.full_power_w == pytest.approx(0.01)
    for owner, name in (simulator.scenario, "max_power_dbm"), (simulator, "max_power_dbm"), (simulator, "csi_delay"):
        with pytest.raises(InputError, match=f"{name} is fixed"):
            setattr(owner, name, 3)
    scenario.max_power_dbm = 0  # the user's own object stays theirs
    assert simulator.scenario.replace(n_users=3).max_power_dbm == 10


def test_traffic_settings_are_merged_with_a_tasks():
    task, change = TASKS["mimo-traffic-v0"], {"traffic": {"packets_per_s": 30}}
    wanted = Traffic(**task.env_kwargs["traffic"] | change["traffic"])
    as_object = task.replace("x", traffic=Traffic(**task.env_kwargs["traffic"]))
    envs = [task.make(**change), task.make_vec(**change), task.parallel_env(**change), as_object.make(**change)]
    envs += [form("ee_gym/mimo-traffic-v0", **change) for form in FORMS.values()]
    assert {env.unwrapped.interface.traffic for env in envs} == {wanted} == {task.simulator(**change).traffic}
    assert task.make(traffic=Traffic(packets_per_s=30)).unwrapped.interface.traffic.packet_bits == 32_000


def test_a_relative_target_takes_over_from_a_tasks_absolute_one():
    wanted = 0.05 * np.log2(1 + 1000)
    envs = [TASKS["cellular-served-team-v0"].make(rate_fraction=0.05)]
    envs.append(gymnasium.make("ee_gym/cellular-served-team-v0", rate_fraction=0.05))
    for env in envs:
        env.reset(seed=0)
        assert env.unwrapped.network.min_rate == pytest.approx(wanted)
    assert MassiveMIMO(min_rate=1).replace(rate_fraction=0.1).min_rate is None
    assert MassiveMIMO(correlation=1).replace(doppler_hz=5).correlation is None
    assert TASKS["mimo-game-v0"].replace("x", min_rate=1).simulator().scenario.min_rate == 1


@pytest.mark.parametrize("both", [{"min_rate": 1, "rate_fraction": 0.5}, {"correlation": 0.5, "doppler_hz": 5}])
def test_two_ways_to_say_one_thing_are_refused_together(both):
    with pytest.raises(InputError, match="would have no effect"):
        gymnasium.make(MIMO, **both)


@pytest.mark.parametrize("name", ["penalty", "reward_scale", "csi_delay"])
def test_a_scenarios_own_parameter_comes_first(name):
    own = type("Own", (D2D,), {"__annotations__": {name: float}, name: 1.0})
    simulator = ee_gym.make_simulator(own, **{name: 3})
    assert getattr(simulator.scenario, name) == 3 != getattr(simulator, name)


def test_but_it_cannot_be_named_objective():
    class Own(D2D):
        objective: str = "mine"

    with pytest.raises(InputError, match="rename it"):
        ee_gym.make_simulator(Own, objective="gee")


def test_replacing_a_field_keeps_the_virtual_queues_and_the_traffic():
    for name, attribute in ("cellular-served-team-v0", "arrears"), ("d2d-traffic-v0", "traffic"):
        simulator = started("single", f"ee_gym/{name}").unwrapped.simulator
        outcome = simulator.step(np.zeros((1, simulator.scenario.n_users)))
        assert getattr(outcome._replace(reward=0), attribute) is getattr(outcome, attribute) is not None
    simulator = TASKS["cellular-served-team-v0"].simulator()
    simulator.reset([0])
    news = simulator.interface.news_view(simulator.observe_agents())
    assert news._replace(gain=0).arrears is news.arrears is not None


def test_a_closure_compiles_with_its_own_values():
    def scaling(factor):
        return compiled(lambda value: factor * value)

    assert [scaling(factor)(2.0) for factor in (3.0, 4.0, 3.0)] == [6, 8, 6]


def test_a_failed_write_names_its_path(tmp_path):
    def fill_the_disk():
        with atomic_path(tmp_path / "full.json"):
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match=r"No space left on device: '.*/full\.json'"):
        fill_the_disk()
    write_text(tmp_path / "file", "")
    with pytest.raises(OSError, match=r"file/inside\.json'"):
        write_text(tmp_path / "file" / "inside.json", "")


def test_other_ways_to_change_a_fixed_setting_are_refused_too():
    task = TASKS["d2d-gee-v0"]
    simulator = task.simulator()
    with pytest.raises(InputError, match="scenario is fixed"):
        simulator.scenario = simulator.scenario.replace(max_power_dbm=10)
    with pytest.raises(InputError, match="n_users is fixed"):
        task.scenario.n_users = 3
    with pytest.raises(InputError, match=r"task.replace\(name, control="):
        task.make(control="per_user")
    with pytest.raises(InputError, match="needs rate targets"):
        TASKS["cellular-served-team-v0"].make(rate_fraction=0)
    pytest.importorskip("stable_baselines3")
    from ee_train.learning import TaskVecEnv

    env = TaskVecEnv(task, 2)
    with pytest.raises(InputError, match="max_power_dbm is fixed"):
        env.max_power_dbm = 10
    env.set_options({"max_power_dbm": 10})
    with pytest.raises(InputError, match="max_power_dbm is fixed"):
        env.reset()


def test_a_registered_limit_sets_the_length_and_a_specs_keywords_build_a_simulator(monkeypatch):
    spec = gymnasium.spec("ee_gym/d2d-gee-v0")
    monkeypatch.setitem(
        gymnasium.registry, "my/Long-v0", dataclasses.replace(spec, id="my/Long-v0", max_episode_steps=50)
    )
    assert length_of(gymnasium.make("my/Long-v0")) == 50
    keywords = dict(spec.kwargs)
    assert ee_gym.make_simulator(keywords.pop("scenario"), **keywords).episode_length == 32


def test_a_subclass_of_the_environment_may_name_its_attributes_freely():
    class Logging(PowerControlEnv):
        def __init__(self):
            super().__init__(MIMO)
            self.objective, self.traffic = 0.0, []

    assert Logging().traffic == []


def test_moving_users_cannot_lose_what_a_subclass_did_to_its_drop():
    class Walls(D2D):
        def drop(self, random):
            drop = super().drop(random)
            return drop | {"gain": 1e-3 * drop["gain"]}

    with pytest.raises(InputError, match="change large_scale in the same way"):
        Simulator(Walls(), speed_m_s=1).reset([0])


def test_an_interface_that_version_0_2_pickled_still_works():
    """Trained models hold one. This file has the interface of d2d-traffic-team-v0 with neighbours=1."""
    old = pickle.loads(Path(__file__).with_name("interface-0.2.0.pkl").read_bytes())
    simulator = TASKS["d2d-traffic-team-v0"].simulator(neighbours=1)
    simulator.reset([0])
    simulator.step(np.zeros((1, 10)))
    for view in "local_view", "queue_view", "news_view":
        np.testing.assert_equal(
            *(getattr(each, view)(simulator.observe_agents()) for each in (old, simulator.interface))
        )
