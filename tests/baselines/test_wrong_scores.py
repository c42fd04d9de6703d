"""Ordinary mistakes give the right score or a caution, and never a wrong score in silence."""

import collections
import itertools
import os
import warnings

import gymnasium
import numpy as np
import pytest

from ee_baselines import TASKS, evaluate, make_policy, play, policy_names
from ee_baselines.policies import POLICIES
from ee_gym import InputError

DELAYED, TEAM = TASKS["mimo-delayed-v0"], TASKS["mimo-team-v0"].replace("team", episode_length=6)
pytestmark = pytest.mark.filterwarnings("error")


def smoothed(rows, mean):
    """The next running mean of the gains, and the actions that go with it."""
    mean = rows[:, :1] if mean is None else 0.8 * mean + 0.2 * rows[:, :1]
    return mean, 0.45 - 0.25 * mean


class ByState:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return smoothed(observation, state)[::-1]


class ByAttribute:
    mean = None

    def __call__(self, rows):
        self.mean, actions = smoothed(rows, self.mean)
        return actions


class ByLateSlot:
    __slots__ = ("mean",)

    def __call__(self, rows):
        self.mean, actions = smoothed(rows, getattr(self, "mean", None))
        return actions


class WithReset(ByAttribute):
    def reset(self):
        self.mean = None


class WarmedUp(WithReset):
    def warm_up(self, rows):
        self(rows)


class WithOtherReset(ByAttribute):
    def reset(self, batch_size):
        raise AssertionError("scoring cannot know what to pass")


class OnTheClass:
    mean = None

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        OnTheClass.mean, actions = smoothed(observation, OnTheClass.mean)
        return actions, None


def by_closure():
    mean = None

    def act(rows):
        nonlocal mean
        mean, actions = smoothed(rows, mean)
        return actions

    return act


def by_queue():
    past = collections.deque([None], maxlen=1)

    def act(rows):
        mean, actions = smoothed(rows, past[0])
        past.append(mean)
        return actions

    return act


MEAN = None


def by_global(rows):
    global MEAN
    MEAN, actions = smoothed(rows, MEAN)
    return actions


REMEMBERING = [ByAttribute, ByLateSlot, WithReset, WarmedUp, WithOtherReset, OnTheClass]
REMEMBERING += [by_closure, by_queue, lambda: by_global]


@pytest.mark.parametrize("make", REMEMBERING)
@pytest.mark.parametrize("seed", range(3))
def test_a_score_depends_neither_on_the_group_size_nor_on_what_holds_the_memory(make, seed):
    random, policy = np.random.default_rng(seed), make()
    episodes = int(random.integers(5, 40))
    expected = play(ByState(), TEAM, episodes, seed, group_size=episodes)
    for size in random.integers(1, 30, 2).tolist():  # the second play starts where the first left the policy
        record = play(policy, TEAM, episodes, seed, group_size=size)
        assert record.objective == pytest.approx(expected.objective, rel=1e-9)
        assert (record.cautions, record.local) == ((), True)


@pytest.mark.parametrize("slots_watched", [1, 4])
def test_what_a_policy_notes_only_once_does_not_pass_either(slots_watched):
    class Calibrating:
        __slots__ = ("seen",)

        def __init__(self):
            self.seen = []

        def __call__(self, rows):
            self.seen += [rows[:, :1]] * (len(self.seen) < slots_watched)
            return 0.45 - 0.25 * self.seen[0]

    apart = [play(Calibrating(), TEAM, range(first, first + 2)).objective for first in (0, 2, 4)]
    record = play(Calibrating(), TEAM, 6, group_size=2)
    assert (record.objective.tolist(), record.cautions) == (np.concatenate(apart).tolist(), ())


@pytest.mark.parametrize(("noise", "reseeds"), [(0.0, False), (0.1, False), (0.1, True)])
def test_a_policy_is_set_up_only_once_and_gets_no_caution(noise, reseeds, capsys):
    class Lazy:
        def __init__(self):
            self.ready, self.rng = False, np.random.default_rng(0)

        def __call__(self, rows):
            if not self.ready:
                print("setting up")
                self.ready = True
            return 0.45 - 0.25 * rows[:, :1] + noise * self.rng.random((len(rows), 1))

    class Reseeded(Lazy):
        def reseed(self, seeds):
            self.rng = np.random.default_rng(seeds)

    assert play(Reseeded() if reseeds else Lazy(), TEAM, 4, group_size=2, probe=False).cautions == ()
    assert capsys.readouterr().out == "setting up\n"


def test_a_policy_may_hold_a_sparse_tensor():
    torch = pytest.importorskip("torch")
    policy = ByState()
    with warnings.catch_warnings(action="ignore"):  # PyTorch calls the layout a beta
        policy.graphs = [torch.eye(5).to_sparse_csr(), torch.eye(5).to_sparse()]
    assert play(policy, TEAM, 2).objective.tolist() == play(ByState(), TEAM, 2).objective.tolist()


@pytest.mark.parametrize("name", ["random", "guarded-response", "threshold", "pricing-arrears"])
def test_nor_does_that_of_a_built_in_policy(name):
    task = next(task for task in TASKS.values() if task.control == "per_user" and name in policy_names(task))
    task = task.replace("short", episode_length=24, n_users=5)
    one, other = (play(name, task, 7, group_size=size) for size in (2, 7))
    assert one.objective == pytest.approx(other.objective, rel=1e-6)


def test_a_callable_with_a_reset_keeps_its_score_at_publication_size():
    class Hidden:
        def __init__(self):
            self.rule, self.mean = make_policy("guarded", DELAYED), None

        def reset(self):
            self.mean = None

        def __call__(self, rows):
            self.mean = rows[:, :5] if self.mean is None else 0.9 * self.mean + 0.1 * rows[:, :5]
            return self.rule.predict(np.hstack([self.mean, rows[:, 5:]]))[0]

    apart = [play(Hidden(), DELAYED, range(first, first + 25)) for first in range(0, 100, 25)]
    expected = sum(each.earned.sum() for each in apart) / sum(each.reference.sum() for each in apart)
    assert evaluate(Hidden(), DELAYED, 100).score == pytest.approx(expected, rel=1e-12)


def test_a_subclass_or_a_proxy_of_a_built_in_rule_is_watched_too():
    rule = make_policy("fractional", TEAM)

    class Counting:
        slots = 0

        def predict(self, observation, **_):
            self.slots += 1
            return rule.predict(observation)[0] - 0.01 * self.slots, None

    class Subclass(Counting, type(rule)):
        def __init__(self):
            vars(self).update(vars(rule))

    class Proxy(Counting):
        def __getattr__(self, name):
            return getattr(rule, name)

    for make in Subclass, Proxy:
        assert play(make(), TEAM, 4, group_size=1).objective == pytest.approx(play(make(), TEAM, 4).objective)


def test_a_tensor_that_changes_in_place_is_put_back():
    torch = pytest.importorskip("torch")

    class Counting(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.register_buffer("slots", torch.zeros(()))

        def forward(self, rows):
            return (0.5 - 0.01 * self.slots.add_(1)).expand(len(rows), 1).numpy()

    assert play(Counting(), TEAM, 4, group_size=1).objective == pytest.approx(play(Counting(), TEAM, 4).objective)


def test_memory_that_wrappers_share_is_put_back():
    def counting():
        made = []

        def wrapper(env):
            made.append(env.unwrapped.agent_index)
            return gymnasium.wrappers.TransformAction(env, lambda action: action - 0.01 * len(made), env.action_space)

        return wrapper

    whole = play(ByState(), TEAM, 3, wrapper=counting(), group_size=1)
    alone = play(ByState(), TEAM, range(2, 3), wrapper=counting())
    assert whole.objective[2] == alone.objective[0]


def test_memory_out_of_reach_or_late_to_show_and_unseeded_draws_get_a_caution():
    calls, made = itertools.count(), []

    def late(rows):
        made.append(1)
        return np.full((len(rows), 1), 0.4 if len(made) < 15 else 0.6)

    hidden = lambda rows: np.full((len(rows), 1), 0.3 + 1e-3 * next(calls))  # noqa: E731
    unseeded = lambda rows: np.random.default_rng(list(os.urandom(4))).uniform(-1, 1, (len(rows), 1))  # noqa: E731
    for policy in hidden, late, unseeded:
        (caution,) = play(policy, TEAM, 4, group_size=1, probe=False).cautions
        assert "does not repeat its actions" in caution
    assert play(hidden, TEAM, 4, probe=False).cautions == (caution,)  # one group: it would pass to the next call


def test_a_log_is_kept_whole_and_random_draws_run_on():
    space, log = gymnasium.spaces.Box(-1, 1, (5, 1)), []

    def act(rows):
        log.append(space.sample())
        return log[-1]

    assert play(act, TEAM, 3, group_size=1).cautions == ()
    assert len(np.unique(log, axis=0)) == len(log) == 3 * 6


ENCODINGS = {
    "levels": (lambda face, watts: np.rint(4.5 * (face.action_for(watts) + 1)).astype(int), "power_levels="),
    "levels as floats": (lambda face, watts: np.rint(4.5 * (face.action_for(watts) + 1)), "power_levels="),
    "on and off": (lambda face, watts: (watts > np.median(watts)).astype(int), "power_levels="),
    "watts": (lambda face, watts: watts, "look like powers in watts"),
    "milliwatts": (lambda face, watts: 1000 * watts, "look like powers in watts"),
    "shares": (lambda face, watts: watts / face.full_power_w[0], "look like powers in watts"),
    "dBm": (lambda face, watts: 10 * np.log10(watts + 1e-12) + 30, "dBm"),
    "dB below the budget": (lambda face, watts: 10 * np.log10(watts / face.full_power_w[0] + 1e-9), "dBm"),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(("name", "rule"), [("cellular-rate-team-v0", "pricing"), ("mimo-gee-v0", "fractional")])
def test_actions_in_another_encoding_get_a_caution(name, rule, encoding):
    task, (encode, words) = TASKS[name], ENCODINGS[encoding]
    policy, face = make_policy(rule, task), task.interface

    def act(rows):
        actions = policy.predict(rows)[0]
        return encode(face, face.powers_for(actions.reshape(-1, face.n_users))).reshape(actions.shape)

    with pytest.warns(UserWarning, match=words):
        evaluate(act, task, 2)


def test_naming_the_action_space_does_not_excuse_levels():
    class Levels:
        action_space = TEAM.interface.agent_action_space

        def predict(self, observation, **_):
            return np.full((len(observation), 1), 7), None

    with pytest.warns(UserWarning, match="power_levels="):
        evaluate(Levels(), TEAM, 1)
    with pytest.raises(InputError, match="Pass a model itself, not its predict"):
        evaluate(Levels().predict, TEAM, 1)


def test_a_wrapper_that_hands_on_watts_gets_the_caution():
    def to_watts(env):
        return gymnasium.wrappers.TransformAction(env, lambda level: [0.02 * level], gymnasium.spaces.Discrete(5))

    with pytest.warns(UserWarning, match="The wrapper's actions run from 0.06 to 0.06"):
        evaluate(lambda rows: np.full(len(rows), 3), TEAM, 1, wrapper=to_watts)


@pytest.mark.parametrize(
    "act",
    [
        lambda rows: np.zeros((len(rows), 1), int),
        lambda rows: np.ones((len(rows), 1), int),
        lambda rows: np.sign(rows[:, :1]).astype(int),
        lambda rows: np.full((len(rows), 1), 0.4),
        lambda rows: 0.45 - 0.25 * rows[:, :1],
        lambda rows: 0.01 * rows[:, :1],
        lambda rows: 1.2 * rows[:, :1],
    ],
)
def test_ordinary_actions_get_none(act):
    assert evaluate(act, TEAM, 5).cautions == ()


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_no_built_in_rule_gets_a_caution_even_as_a_users_own(task):
    class Own:
        def __init__(self, name):
            rule = make_policy(name, task)
            self.predict, self.reseed = rule.predict, getattr(rule, "reseed", None)

    for name in policy_names(task):
        if not POLICIES[name].central:
            assert play(Own(name), task, 1, probe=False).cautions == (), name


@pytest.mark.parametrize("price", [0, 1e-11])
def test_a_price_at_which_never_sending_wins_gets_a_caution(price):
    task = TASKS["mimo-traffic-v0"]
    cheap = task.replace("cheap", traffic={**task.env_kwargs["traffic"], "loss_price_j_per_bit": price})
    with pytest.warns(UserWarning, match="never sending scores above"):
        result = evaluate(lambda rows: np.full((len(rows), 5), -1.0), cheap, 2)
    assert (result.score, result.lost_share) == pytest.approx((1, 1), abs=1e-3)


def test_so_does_a_grace_without_a_penalty():
    with pytest.warns(UserWarning, match="penalty is so low"):
        evaluate("max-power", TEAM.replace("free", grace_slots=2, penalty=0), 1)


def test_a_refusal_over_spaces_names_the_difference():
    class Model(ByState):
        observation_space = TASKS["d2d-team-v0"].interface.agent_observation_space

    with pytest.raises(InputError, match=r"4 of its 6 entries differ\. Entry 0 runs from -21\.1667 to 12\.1667 for"):
        evaluate(Model(), TEAM, 1)
    space = TEAM.interface.agent_observation_space
    Model.observation_space = gymnasium.spaces.Box(space.low.astype(float), space.high.astype(float), dtype=np.float64)
    with pytest.raises(InputError, match="its numbers are float64, not float32"):
        evaluate(Model(), TEAM, 1)
