"""The probe passes what is local, however it draws or remembers, and catches what is not."""

import itertools
import os
import random

import numpy as np
import pytest

from ee_baselines import TASKS, evaluate, play, policy_names
from ee_baselines.policies import POLICIES
from ee_baselines.scoring.locality import _halves

TEAM = TASKS["mimo-team-v0"].replace("team", episode_length=8)
K = 5
NOISE = np.random.default_rng(0)


def own(rows):
    return 0.4 - 0.1 * rows[:, :1]


def by_episode(rows):
    return rows.reshape(-1, K, rows.shape[-1])


def unseeded(rows):
    return np.random.default_rng(list(os.urandom(8))).normal(0, 0.1, (len(rows), 1))


class Recurrent:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        state = own(observation) if state is None else (state + own(observation)) / 2
        return state, state


class NeverForgets:
    """Its memory outlives episodes."""

    def __init__(self):
        self.calls, self.memory = itertools.count(), {}

    def __call__(self, rows):
        memory = self.memory.setdefault(len(rows), np.zeros((len(rows), 1)))
        memory += 0.01 * rows[:, :1]
        return own(rows) + memory + 1e-3 * next(self.calls)


class HearsLater:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        heard = [*(state or []), np.roll(observation, 1, axis=0)]
        return own(observation) + (0.1 * heard[-5][:, :1] if len(heard) > 4 else 0), heard


LOCAL = {
    "a function": own,
    "recurrent": Recurrent(),
    "never forgets": NeverForgets(),
    "a module's generator": lambda rows: own(rows) + NOISE.normal(0, 0.1, (len(rows), 1)),
    "NumPy's global generator": lambda rows: np.random.rand(len(rows), 1),  # noqa: NPY002
    "Python's generator": lambda rows: [[random.random()] for _ in rows],
    "no seed at all": lambda rows: own(rows) + unseeded(rows),
    "draws as often as the rows ask": lambda rows: NOISE.beta(1 + rows[:, :1] ** 2, 2),
}
PEEKING = {
    "the episode's mean": lambda rows: own(rows) + by_episode(rows)[..., :1].mean(1).repeat(K, axis=0),
    "the batch's mean": lambda rows: own(rows - rows.mean(axis=0)),
    "the batch's largest": lambda rows: own(rows / np.abs(rows).max(axis=0).clip(1e-9)),
    "its rank": lambda rows: by_episode(rows)[..., 0].argsort().argsort().reshape(-1, 1) / K,
    "one user reads one other": lambda rows: (
        own(rows) + np.outer(by_episode(rows)[:, 1, 0], np.eye(K)[3]).reshape(-1, 1)
    ),
    "faintly": lambda rows: own(rows) + 1e-4 * np.roll(rows, 1, axis=0)[:, :1],
    "four slots late": HearsLater(),
    "under noise": lambda rows: np.roll(rows, 1, axis=0)[:, :1] + NOISE.normal(0, 0.3, (len(rows), 1)),
    "under noise without a seed": lambda rows: own(np.roll(rows, 1, axis=0)) * 10 + unseeded(rows) / 10,
}


@pytest.mark.parametrize("episodes", [1, 30])
@pytest.mark.parametrize("name", [*LOCAL, *PEEKING])
def test_the_probe_tells_local_policies_from_those_that_peek(name, episodes):
    assert play((LOCAL | PEEKING)[name], TEAM, episodes).local is (name in LOCAL)


@pytest.mark.parametrize("task", [task for task in TASKS.values() if task.control == "per_user"], ids=lambda t: t.name)
def test_every_built_in_policy_is_local_unless_it_is_a_central_yardstick(task):
    short = task.replace(task.name, episode_length=20 if task.interface.traffic else 4, n_users=min(task.n_users, 20))
    found = {name: play(name, short, 2).local for name in policy_names(task)}
    assert found == {name: not POLICIES[name].central for name in found}


def test_a_central_task_has_no_finding():
    assert evaluate("fractional", "mimo-gee-v0", 1).local is None


def test_the_probe_does_not_move_the_score():
    def scores(probe):
        noise, calls = np.random.default_rng(1), []
        np.random.seed(1)  # noqa: NPY002

        def act(rows):
            calls.append(1)
            return own(rows) + noise.normal(0, 0.1, (len(rows), 1)) * np.random.rand() + 1e-3 * len(calls)  # noqa: NPY002

        return play(act, TEAM, 30, probe=probe).objective.tolist()

    assert scores(probe=True) == scores(probe=False)


def test_a_policy_that_cannot_be_replayed_keeps_its_score_and_is_not_passed():
    answers = iter(np.full((8, K, 1), 0.4))
    with pytest.warns(UserWarning, match="cannot be replayed|does not repeat"):
        result = evaluate(lambda rows: next(answers), TEAM, 1)
    assert "cannot be replayed" in result.cautions[-1]
    assert result.local is False
    assert result.objective == evaluate(lambda rows: np.full((K, 1), 0.4), TEAM, 1).objective


@pytest.mark.parametrize(("n_episodes", "n_users"), [(1, 2), (1, 12), (3, 100), (25, 5), (25, 100)])
def test_each_user_is_kept_while_each_other_one_changes(n_episodes, n_users):
    kept = np.concatenate([each.reshape(n_episodes, n_users) for each in _halves(n_episodes, n_users)])
    assert ((kept[:, :, None] & ~kept[:, None, :]).any(axis=0) == ~np.eye(n_users, dtype=bool)).all()
