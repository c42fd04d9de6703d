"""Ordinary mistakes give the right score or a caution, and never a wrong score in silence."""

import collections
import itertools
import os

import gymnasium
import numpy as np
import pytest

from ee_baselines import TASKS, evaluate, make_policy, play, policy_names
from ee_baselines.policies import POLICIES
from ee_baselines.scoring.playing import UNREPEATABLE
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
    def __init__(self):
        OnTheClass.mean = None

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


def fresh_global():
    global MEAN
    MEAN = None
    return by_global


@pytest.mark.parametrize(
    "make", [ByAttribute, ByLateSlot, WithOtherReset, OnTheClass, by_closure, by_queue, fresh_global]
)
@pytest.mark.parametrize("episodes", [3, 75, range(10, 60)])
def test_a_memory_that_cannot_be_cleared_gets_the_score_of_its_twin_and_a_caution(make, episodes):
    expected, record = play(ByState(), TEAM, episodes, group_size=25), play(make(), TEAM, episodes)
    assert record.objective.tolist() == expected.objective.tolist()
    assert record.reference.tolist() == expected.reference.tolist()
    assert (record.cautions, record.local) == ((UNREPEATABLE,), True)
    assert (expected.cautions, expected.local) == ((), True)


@pytest.mark.parametrize("name", ["d2d-traffic-team-v0", "cellular-served-team-v0", "d2d-team-v0"])
@pytest.mark.parametrize("wrapper", [None, gymnasium.wrappers.ClipAction])
def test_so_it_does_on_every_kind_of_task_and_shares_the_references_of_groups(name, wrapper):
    task, known = TASKS[name].replace("short", episode_length=16, n_users=4), {}
    expected = play(ByState(), task, 30, group_size=25, wrapper=wrapper, references=known)
    keys, record = set(known), play(by_closure(), task, 30, wrapper=wrapper, references=known)
    assert set(known) == keys
    for sums in ("earned", "objective", "reference", "objective_all_slots"):
        assert getattr(record, sums).tolist() == getattr(expected, sums).tolist()


@pytest.mark.parametrize("make", [ByState, WithReset, WarmedUp])
@pytest.mark.parametrize("seed", range(3))
def test_with_a_reset_or_a_state_a_score_does_not_depend_on_the_group_size(make, seed):
    random, policy = np.random.default_rng(seed), make()
    episodes = int(random.integers(5, 40))
    expected = play(ByState(), TEAM, episodes, seed)
    for size in random.integers(1, 30, 2).tolist():  # the second play starts where the first left the policy
        record = play(policy, TEAM, episodes, seed, group_size=size)
        assert record.objective == pytest.approx(expected.objective, rel=1e-9)
        assert (record.cautions, record.local) == ((), True)


def test_a_group_size_that_is_asked_for_is_kept():
    sizes = set()

    def act(rows):
        sizes.add(len(rows))
        return 0.45 - 0.25 * rows[:, :1]

    play(act, TEAM, 4, group_size=2)
    assert sizes == {10}
    assert play(by_closure(), TEAM, 4, group_size=2).cautions == (UNREPEATABLE,)


def test_what_a_policy_notes_only_once_does_not_pass_either():
    class Calibrating:
        first = None

        def __call__(self, rows):
            self.first = rows[:, :1] if self.first is None else self.first
            return 0.45 - 0.25 * self.first

    apart = [play(Calibrating(), TEAM, range(first, first + 25)).objective for first in (0, 25)]
    record = play(Calibrating(), TEAM, 50)
    assert (record.objective.tolist(), record.cautions) == (np.concatenate(apart).tolist(), (UNREPEATABLE,))


@pytest.mark.parametrize(("noise", "reseeds"), [(0.0, False), (0.1, True)])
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

    assert play(Reseeded() if reseeds else Lazy(), TEAM, 4, probe=False).cautions == ()
    assert capsys.readouterr().out == "setting up\n"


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
        record = play(make(), TEAM, 30)
        assert record.objective[25:] == pytest.approx(play(make(), TEAM, range(25, 30)).objective)
        assert record.cautions == (UNREPEATABLE,)


def test_memory_that_wrappers_share_gets_a_caution():
    made = []

    def wrapper(env):
        made.append(env.unwrapped.agent_index)
        return gymnasium.wrappers.TransformAction(env, lambda action: action - 0.01 * len(made), env.action_space)

    assert play("fractional", TEAM, 3, wrapper=wrapper).cautions == (UNREPEATABLE,)


def test_memory_that_is_late_to_show_and_unseeded_draws_get_a_caution():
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


ENCODINGS = {
    "levels": (lambda interface, watts: np.rint(4.5 * (interface.action_for(watts) + 1)).astype(int), "power_levels="),
    "levels as floats": (lambda interface, watts: np.rint(4.5 * (interface.action_for(watts) + 1)), "power_levels="),
    "on and off": (lambda interface, watts: (watts > np.median(watts)).astype(int), "power_levels="),
    "watts": (lambda interface, watts: watts, "look like powers in watts"),
    "milliwatts": (lambda interface, watts: 1000 * watts, "look like powers in watts"),
    "shares": (lambda interface, watts: watts / interface.full_power_w[0], "look like powers in watts"),
    "dBm": (lambda interface, watts: 10 * np.log10(watts + 1e-12) + 30, "dBm"),
    "dB below the budget": (lambda interface, watts: 10 * np.log10(watts / interface.full_power_w[0] + 1e-9), "dBm"),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(("name", "rule"), [("cellular-rate-team-v0", "pricing"), ("mimo-gee-v0", "fractional")])
def test_actions_in_another_encoding_get_a_caution(name, rule, encoding):
    task, (encode, words) = TASKS[name], ENCODINGS[encoding]
    policy, interface = make_policy(rule, task), task.interface

    def act(rows):
        actions = policy.predict(rows)[0]
        return encode(interface, interface.powers_for(actions.reshape(-1, interface.n_users))).reshape(actions.shape)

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
