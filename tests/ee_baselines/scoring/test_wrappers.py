"""Scores behind Gymnasium wrappers and on power levels, against the same policy played by hand."""

import threading
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete

import ee_gym
from ee_baselines import TASKS, PolicyError, episode_seeds, evaluate, play
from ee_baselines.scoring.normalizers import LOST_NORMALIZER, normalizer_cautions

CENTRAL = TASKS["mimo-gee-v0"].replace("central", episode_length=6, n_users=3, rate_fraction=0.0)
TEAM = TASKS["mimo-team-v0"].replace("team", episode_length=6, n_users=3, rate_fraction=0.0)


class Repeat(gymnasium.Wrapper):
    def __init__(self, env, times=lambda observation: 2):
        super().__init__(env)
        self.times, self.seen = times, np.zeros(1)

    def step(self, action):
        for _ in range(self.times(self.seen)):
            self.seen, *rest = self.env.step(action)
            if rest[2]:
                break
        return self.seen, *rest


class FeedsBack(gymnasium.Wrapper):
    """Shows the last reward and rates, and then spoils both."""

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        observation = observation + np.float32(0.1 * reward + 0.01 * np.sum(info["rates"]))
        info["powers"] *= 0
        return observation, 1e9, terminated, truncated, info


class Restarts(gymnasium.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.reset()[0], 0.0, False, False, {}


class Stalls(gymnasium.Wrapper):
    def step(self, action):
        return self.observation_space.low, 0.0, False, False, {}


def as_dict(env):
    return wrappers.TransformObservation(env, lambda seen: {"seen": seen}, Dict({"seen": env.observation_space}))


STACKS = {
    "frames": lambda env: wrappers.FrameStackObservation(env, 3),
    "rescaled": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    "repeated": Repeat,
    "feedback": FeedsBack,
    "dict": as_dict,
    "many": lambda env: wrappers.TimeAwareObservation(
        wrappers.TimeLimit(wrappers.RecordEpisodeStatistics(wrappers.DelayObservation(env, 1)), 6)
    ),
}


def policy_for(n_actions):
    def act(observations):
        rows = observations["seen"] if isinstance(observations, dict) else observations
        rows = np.asarray(rows, np.float32).reshape(len(rows), -1)
        return (0.5 + 0.3 * np.sin(rows.sum(axis=1, keepdims=True) + np.arange(n_actions))).astype(np.float32)

    return act


def one(act, observation):
    return act({"seen": observation["seen"][None]} if isinstance(observation, dict) else observation[None])[0]


class KeepsGee(gymnasium.Wrapper):
    def __init__(self, env, gees):
        super().__init__(env)
        self.gees = gees

    def step(self, action):
        played = self.env.step(action)
        self.gees.append(played[4]["gee"])
        return played


def by_hand(act, task, episodes, wrapper=lambda env: env, **keywords):
    gees = []
    for seed in episode_seeds("test", 0, episodes):
        env = wrapper(KeepsGee(gymnasium.make(task.env, **task.env_kwargs, **keywords), gees))
        observation, over = env.reset(seed=seed)[0], False
        while not over:
            observation, _, _, over, _ = env.step(one(act, observation))
    return np.mean(gees)


@pytest.mark.parametrize("name", STACKS)
def test_a_wrapped_score_is_that_of_play_by_hand(name):
    threads = threading.active_count()
    result = evaluate(policy_for(3), CENTRAL, 3, wrapper=STACKS[name])
    assert result.objective == pytest.approx(by_hand(policy_for(3), CENTRAL, 3, STACKS[name]), rel=1e-6)
    assert threading.active_count() <= threads


def test_a_wrapper_that_changes_rewards_changes_no_score():
    wrapped = play(policy_for(3), CENTRAL, 30, wrapper=lambda env: wrappers.NormalizeReward(env))
    np.testing.assert_array_equal(wrapped.earned, play(policy_for(3), CENTRAL, 30).earned)


def test_on_a_per_user_task_each_user_has_wrappers_of_its_own():
    act, env, gees = policy_for(1), ee_gym.parallel_env(TEAM.env, **TEAM.env_kwargs), []
    for seed in episode_seeds("test", 0, 2):
        frames = {user: [seen, seen] for user, seen in env.reset(seed=seed)[0].items()}
        while env.agents:
            seen, rewards, _, _, infos = env.step({user: 2 * one(act, np.array(frames[user])) - 1 for user in frames})
            for user in frames:
                frames[user] = [
                    frames[user][1],
                    seen[user] + np.float32(0.1 * rewards[user] + 0.01 * infos[user]["rates"]),
                ]
            gees.append(infos["user_0"]["gee"])
    result = evaluate(
        act, TEAM, 2, wrapper=lambda env: STACKS["rescaled"](wrappers.FrameStackObservation(FeedsBack(env), 2))
    )
    assert result.objective == pytest.approx(np.mean(gees), rel=1e-5)
    assert result.local is True


@pytest.mark.parametrize("name", ["frames", "dict"])
def test_the_probe_sees_through_wrappers(name):
    assert evaluate(policy_for(1), TEAM, 2, wrapper=STACKS[name]).local is True
    assert evaluate(lambda rows: policy_for(1)(rows)[::-1], TEAM, 2, wrapper=STACKS[name]).local is False


@pytest.mark.parametrize(
    ("wrapper", "cause"),
    [
        (lambda env: wrappers.TimeLimit(env, 4), "ends an episode of team after 4 slots"),
        (lambda env: Repeat(env, lambda seen: 1 + (seen[0] > 0)), "in some rows of the batch and not in others"),
        (Restarts, "resets in mid-episode"),
        (Stalls, "played none"),
        (lambda env: env.reset() and env, "only from within its own reset"),
        (lambda env: gymnasium.make("ee_gym/D2D-v0"), "that it is given"),
        (lambda env: None, "got NoneType"),
        (lambda env: wrappers.TransformReward(env, lambda reward: 1 / 0), "wrapper raised ZeroDivisionError"),
        (lambda env: wrappers.TransformAction(env, lambda action: action * np.nan, None), "wrapper returned NaN"),
        (
            lambda env: wrappers.TransformAction(env, lambda action: action[0], None),
            "wrapper returned actions of shape",
        ),
    ],
)
def test_a_wrapper_that_cannot_be_scored_rightly_is_refused(wrapper, cause):
    with pytest.raises(PolicyError, match=cause):
        evaluate(policy_for(1), TEAM, 4, wrapper=wrapper)


def test_gymnasiums_statistics_stay_frozen_and_their_absence_is_a_warning():
    trained = wrappers.NormalizeObservation(gymnasium.make(CENTRAL.env, **CENTRAL.env_kwargs))
    for seed in range(20):
        trained.reset(seed=seed)

    def normalized(env, update=True):
        env = wrappers.NormalizeObservation(env)
        env.obs_rms, env.update_running_mean = trained.obs_rms, update
        return env

    expected = by_hand(policy_for(3), CENTRAL, 2, lambda env: normalized(env, update=False))
    assert evaluate(policy_for(3), CENTRAL, 2, wrapper=normalized).objective == pytest.approx(expected, rel=1e-6)
    with pytest.warns(UserWarning, match="has no statistics"):
        evaluate(policy_for(3), CENTRAL, 1, wrapper=wrappers.NormalizeObservation)


class Model:
    def __init__(self, action_space, observation_space=CENTRAL.interface.observation_space):
        self.action_space, self.observation_space = action_space, observation_space

    def __call__(self, observations):
        return np.abs(observations[:, :3] * 10).astype(int) % 8

    def predict(self, observation, state=None, **_):
        return self(observation), state


@pytest.mark.parametrize("task", [CENTRAL, TASKS["mimo-traffic-v0"].replace("busy", n_users=3, episode_length=20)])
def test_levels_are_scored_on_the_same_scale(task):
    model = Model(MultiDiscrete([8] * 3), task.interface.observation_space)
    told, inferred = play(model.__call__, task, 3, power_levels=8), play(model, task, 3)
    as_powers = play(lambda rows: task.replace("8", power_levels=8).interface.continuous("", model(rows)), task, 3)
    for record in (told, inferred):
        np.testing.assert_allclose(
            [record.objective, record.reference], [as_powers.objective, as_powers.reference], 1e-5
        )
    if task is CENTRAL:
        assert told.objective.mean() / 6 == pytest.approx(by_hand(model, task, 3, power_levels=8))


def test_choices_that_a_wrapper_makes_are_not_levels():
    def three_choices(env):
        return wrappers.TransformAction(env, lambda choice: np.float32([0.2 * choice]), Discrete(3))

    model = Model(Discrete(3), TEAM.interface.agent_observation_space)
    model.predict = lambda observation, **_: (np.full(len(observation), 2), None)
    expected = evaluate(lambda rows: np.full((len(rows), 1), 0.4), TEAM, 2).objective
    assert evaluate(model, TEAM, 2, wrapper=three_choices).objective == pytest.approx(expected, rel=1e-6)
    top_level = evaluate(model, TEAM, 2, wrapper=wrappers.RecordEpisodeStatistics)
    assert top_level.objective == pytest.approx(evaluate("max-power", TEAM, 2).objective, rel=1e-6)


@pytest.mark.parametrize("level", [-1, 8, 2.5])
def test_a_level_out_of_range_or_a_fraction_is_an_error(level):
    with pytest.raises(PolicyError, match=f"level {level} in slot 0 of team; a level is a whole number from 0 to 7"):
        evaluate(lambda rows: np.full(len(rows), level), TEAM, 1, power_levels=8)


@pytest.mark.parametrize(
    ("model", "keywords", "cause"),
    [
        (Model(Box(0, 1, (3,))), {}, "action space Box.*bounds.*wrapper="),
        (Model(Box(-1, 1, (3,)), Box(-np.inf, np.inf, (18,))), {}, "observation space Box.*wrapper="),
        (Model(Box(-1, 1, (3,))), {"wrapper": STACKS["frames"]}, "behind this wrapper needs"),
        (Model(MultiDiscrete([8] * 3)), {"power_levels": 5}, r"needs MultiDiscrete\(\[5 5 5\]\)"),
        (Model(MultiDiscrete([8, 4, 2])), {}, "action space MultiDiscrete"),
        (Model(Discrete(512)), {}, "action space Discrete"),
        ("fractional", {"power_levels": 5}, "leave power_levels out"),
    ],
)
def test_a_model_with_other_spaces_is_refused(model, keywords, cause):
    with pytest.raises(PolicyError, match=cause):
        evaluate(model, CENTRAL, 1, **keywords)


@pytest.mark.parametrize("name", ["mimo-gee-v0", "d2d-team-v0", "d2d-traffic-v0", "cellular-rate-team-v0"])
def test_an_off_policy_models_last_observation_tells_whether_it_was_normalized(name):
    task, random, seen = TASKS[name], np.random.default_rng(0), []
    simulator = task.simulator(4)
    simulator.reset([0, 1, 2, 3])
    for _ in range(20):
        seen.append(simulator.observe()[:, None] if task.control == "central" else simulator.observe_agents())
        simulator.step(random.normal(0, 0.3, (4, task.n_users * task.n_blocks)))
    standardized = (seen - np.mean(seen, axis=(0, 1, 2))) / np.sqrt(np.var(seen, axis=(0, 1, 2)) + 1e-8)
    for last, raw, lost in ((seen[9], seen[8], False), (standardized[9], seen[9], True)):
        model = SimpleNamespace(_last_obs=last[0], _last_original_obs=raw[0], replay_buffer=None)
        assert normalizer_cautions(model, task) == (LOST_NORMALIZER,) * lost
