"""Scores, against a plain loop over the Gymnasium environment."""

import dataclasses
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import draws
import gymnasium
import numpy as np
import pytest

from ee_baselines import (
    TASKS,
    PolicyError,
    Record,
    Task,
    centralized,
    episode_seeds,
    equilibrium,
    evaluate,
    make_policy,
    paired_difference,
    play,
    summarize,
)
from ee_baselines.scoring import playing, reference, sums
from ee_baselines.scoring.record import SUMS
from ee_gym import InputError, Network, Scenario

SHORT = TASKS["mimo-gee-v0"].replace("short", episode_length=4)
STORED = Path(__file__).with_name("record-v1.json")


def untimed(record):
    return record.to_dict() | {"decision_time_s": None}


def made_up(earned, scale):
    given = dict.fromkeys(SUMS, np.ones(len(earned))) | {"earned": earned, "reference": scale}
    return Record("made-up", "gee", "test", 0, np.arange(len(earned)), **given)


class TwoLinks(Scenario):
    n_users: int = 2
    episode_length: int = 3
    leak: float = 0.05

    def network(self, drop, fading, slot):
        gains = 1e-9 * np.abs(fading) ** 2
        omega = self.leak * gains * (1 - np.eye(2))[..., None]
        alpha = np.einsum("bkkn->bkn", gains)
        return Network(alpha=alpha, omega=omega, noise=1e-13, max_power=0.1, circuit_power=0.01, min_rate=0.5)


@pytest.mark.parametrize("objective", ["gee", "min_ee", "sum_rate", "min_rate", "own_ee"])
def test_the_score_is_what_a_plain_loop_over_the_environment_gives(objective):
    settings = {"episode_length": 5, "rate_fraction": 0.28, "correlation": 0.5}
    task = Task("tight", "ee_gym/MassiveMIMO-v0", settings, objective=objective)
    policy = make_policy("fractional", task, level_db=0, exponent=1)
    env = gymnasium.make(task.env, objective=objective, **settings)

    def value(net, powers):
        return net.ee(powers).mean() if objective == "own_ee" else net.objective(objective, powers)

    rows = []
    for seed in episode_seeds("test", 3, 30):
        observation, _ = env.reset(seed=seed)
        for _ in range(5):
            net = env.unwrapped.network
            best = equilibrium(net) if objective == "own_ee" else centralized(net, objective)
            observation, _, _, _, info = env.step(policy.predict(observation)[0])
            if best.targets_met:
                met = (info["rates"] >= net.min_rate - 1e-3).all()
                rows.append((value(net, info["powers"]), met, value(net, best.powers)))
    own, met, scale = np.array(rows).T
    result = evaluate(policy, task, episodes=30, seed=3)
    assert 0 < result.outage < 1
    assert 0 < result.infeasible_share < 1
    assert result.score == pytest.approx((own * met).sum() / scale.sum(), rel=1e-6)
    assert result.objective == pytest.approx(own.mean(), rel=1e-6)
    assert result.outage == pytest.approx(1 - met.mean())
    assert result.infeasible_share == pytest.approx(1 - len(rows) / 150)
    assert result.unit == ("bit/s/Hz" if "rate" in objective else "bit/J")
    assert (result.deviation_gain is None) == (objective != "own_ee")


def test_algorithm_1_scores_one_and_gives_the_papers_minimum_rates():
    task = TASKS["mimo-gee-v0"]
    assert evaluate("algorithm1", task).score >= 0.999
    for rate_fraction, in_paper in ((0.0, 1.6), (0.2, 2.35)):
        snapshots = task.replace("snapshots", rate_fraction=rate_fraction, episode_length=1)
        assert evaluate("algorithm1", snapshots, 1500).min_rate == pytest.approx(in_paper, abs=0.15)


@pytest.mark.parametrize(("shortfall", "outage"), [(0.9e-3, 0.0), (1.1e-3, 1.0)])
def test_a_target_may_be_missed_by_a_thousandth_of_a_bit(shortfall, outage):
    link = Network(alpha=[[1.0]], omega=[[[0.0]]], noise=1.0, max_power=10.0, circuit_power=1.0, min_rate=2.0)
    task = Task("link", "ee_gym/Replay-v0", {"networks": link})
    action = task.interface.action_for([[2 ** (2 - shortfall) - 1]])
    assert evaluate(lambda observations: np.tile(action, (len(observations), 1)), task, 1).outage == outage


def test_the_game_reports_what_a_deviator_gains():
    frozen = TASKS["mimo-game-v0"].replace("frozen", correlation=1.0)
    settling, silent = evaluate("algorithm2", frozen, 25), evaluate(lambda rows: -np.ones((len(rows), 1)), frozen, 2)
    assert settling.deviation_gain < 0.01 < 0.2 < evaluate("max-power", frozen, 25).deviation_gain
    assert silent.deviation_gain == sums.MAX_DEVIATION_GAIN


@pytest.mark.parametrize("policy", ["random", "algorithm1-margin", "min-power"])
def test_results_do_not_depend_on_how_the_episodes_are_cut(policy):
    pieces = [play(policy, SHORT, part) for part in (range(50, 60), range(7), range(7, 50))]
    whole = play(policy, SHORT, 60)
    assert untimed(Record.join(pieces)) == untimed(whole) == untimed(play(policy, SHORT, 60, group_size=60))
    assert not np.array_equal(whole.objective, play(policy, SHORT, 60, seed=1).objective)


def test_another_process_gives_the_same_record():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        elsewhere = pool.submit(play, "random", SHORT, range(25, 40)).result()
    assert untimed(Record.join([play("random", SHORT, 25), elsewhere])) == untimed(play("random", SHORT, 40))


def test_large_networks_are_played_in_smaller_groups(monkeypatch):
    whole, sizes = play("random", SHORT, 30), []
    monkeypatch.setattr(playing, "_GROUP", playing._GROUP._replace(gains=8 * 1024))
    assert untimed(play("random", SHORT, 30, progress=lambda done, total: sizes.append(done))) == untimed(whole)
    assert sizes == [5, 10, 15, 20, 25, 30]


def test_the_reference_is_solved_once_and_its_cache_is_bounded(monkeypatch):
    calls = []
    monkeypatch.setattr(reference, "centralized", lambda *given: calls.append(1) or centralized(*given))
    monkeypatch.setattr(reference, "_cache", type(reference._cache)())
    monkeypatch.setattr(reference, "_CACHED_BATCHES", 6)
    for policy in ("max-power", "fractional"):
        play(policy, SHORT, 3)
    assert len(calls) == 4
    play("max-power", SHORT, 100)
    assert len(reference._cache) == 6


def test_a_reference_that_did_not_converge_is_reported(monkeypatch):
    monkeypatch.setattr(reference, "centralized", lambda *given: centralized(*given, max_iterations=1))
    monkeypatch.setattr(reference, "_cache", type(reference._cache)())
    with pytest.warns(RuntimeWarning, match="did not converge in 8 slots"):
        assert evaluate("max-power", SHORT, 2).reference_not_converged == 8


def test_recordings_scenarios_and_ids_can_be_scored():
    recording = draws.mimo(6)
    for task in (recording, [recording[0], recording[1]], TwoLinks, TwoLinks(leak=0.1), "ee_gym/MassiveMIMO-v0"):
        assert evaluate("algorithm1", task, 2).score == pytest.approx(1, abs=1e-3)
    assert evaluate("max-power", recording, 1).reference == pytest.approx(centralized(recording).value.mean())


def test_a_stable_baselines3_model_is_a_policy():
    env = gymnasium.make(SHORT.env, **SHORT.env_kwargs)
    model = pytest.importorskip("stable_baselines3").PPO("MlpPolicy", env, seed=0)
    observation, _ = env.reset(seed=episode_seeds("test", 0, 1)[0])
    gees = []
    for _ in range(4):
        observation, _, _, _, info = env.step(model.predict(observation, deterministic=True)[0])
        gees.append(info["gee"])
    assert evaluate(model, SHORT, 1).objective == pytest.approx(np.mean(gees), rel=1e-5)
    with pytest.raises(PolicyError, match=r"observations of shape \(5, 6\)"):
        evaluate(model, "mimo-team-v0", 1)


def test_a_task_with_no_feasible_slot_says_so():
    with pytest.raises(InputError, match="met the rate targets in none of the 8 slots"):
        evaluate("max-power", SHORT.replace("hopeless", rate_fraction=0.99), 2)


def test_a_recurrent_policy_gets_its_state_back_and_learns_of_each_start():
    seen = []

    class Counter:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            seen.append((state, episode_start.tolist(), deterministic))
            return np.zeros((len(observation), 1)), (state or 0) + 1

    play(Counter(), TASKS["mimo-team-v0"].replace("short", episode_length=2), range(24, 26), probe=False)
    assert seen == [(None, [True] * 10, True), (1, [False] * 10, True)] * 2  # the second time to see if it repeats


class NoState:
    def predict(self, observation, **_):
        return np.zeros((len(observation), 5))


class BadReseed(NoState):
    def reseed(self, seeds):
        raise KeyError("stream")


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda rows: 1 / 0, "raised ZeroDivisionError on short"),
        (lambda rows: np.full((len(rows), 5), np.nan), "returned NaN in slot 0"),
        (lambda rows: np.full((len(rows), 5), np.inf), "infinite"),
        (lambda rows: np.zeros(5), r"shape \(5,\), but short needs \(2, 5\)"),
        (lambda rows: None, "got None"),
        (lambda rows: [[0], [0, 0]], "do not make a NumPy array"),
        (lambda rows: np.zeros((2, 5), complex), "real numbers"),
        (NoState(), r"must return \(actions, state\)"),
        (BadReseed(), "reseed raised KeyError on short"),
    ],
)
def test_a_failing_policy_is_named_with_its_cause(policy, message):
    with pytest.raises(PolicyError, match=message):
        evaluate(policy, SHORT, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"policy": "algoritm1"}, "Did you mean 'algorithm1'"),
        ({"policy": 3}, "got int"),
        ({"policy": NoState}, "pass an instance"),
        ({"task": "mimo-gee"}, "Did you mean 'mimo-gee-v0'"),
        ({"task": 3}, "got int"),
        ({"task": SHORT.replace("typo", n_user=3)}, "Did you mean 'n_users'"),
        ({"episodes": 0}, "episodes must be"),
        ({"episodes": range(0, 10, 2)}, "episodes must be"),
        ({"seed": -1}, "seed must be"),
        ({"split": "tuning"}, "Did you mean 'tune'"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        evaluate(**{"policy": "max-power", "task": SHORT, "episodes": 1} | changes)


def test_the_interval_covers_the_true_score_about_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(200):
        scale = rng.uniform(1, 3, 100)
        low, high = summarize(made_up(scale * (rng.random(100) < 0.7), scale)).interval
        covered += low <= 0.7 <= high
    assert 182 <= covered <= 197


def test_pairing_resolves_a_difference_that_the_two_intervals_hide():
    rng = np.random.default_rng(0)
    earned = rng.random(100)
    better, worse = made_up(earned + rng.uniform(0, 0.02, 100), np.ones(100)), made_up(earned, np.ones(100))
    difference, (low, high) = paired_difference(better, worse)
    assert difference == pytest.approx(summarize(better).score - summarize(worse).score)
    assert 0 < low < difference < high
    assert summarize(better).interval[0] < summarize(worse).score
    with pytest.raises(InputError, match="same task, split, seed and episodes"):
        paired_difference(better, dataclasses.replace(worse, seed=1))


def test_records_survive_json_and_a_stored_one_still_opens():
    record = play("fractional", SHORT, 3)
    assert Record.from_dict(json.loads(json.dumps(record.to_dict()))).to_dict() == record.to_dict()
    stored = json.loads(STORED.read_text())
    assert summarize(Record.from_dict(stored)).score == pytest.approx(sum(stored["earned"]) / sum(stored["reference"]))
    for changes, message in (({"format_version": 5}, "upgrade"), ({"earned": [1.0]}, "one finite number an episode")):
        with pytest.raises(InputError, match=message):
            Record.from_dict(stored | changes)
    with pytest.raises(InputError, match="overlap"):
        Record.join([record, record])


def test_a_record_of_format_2_opens_whole():
    stored = json.loads(STORED.with_name("record-v2.json").read_text())
    record = Record.from_dict(stored)
    assert {key: record.to_dict()[key] for key in stored} == stored | {"format_version": 4}
    result = summarize(record)
    assert (result.score, result.cost) == (pytest.approx(sum(stored["reference"]) / sum(stored["objective"])), None)


def test_a_record_of_format_3_opens_whole():
    stored = json.loads(STORED.with_name("record-v3.json").read_text())
    record = Record.from_dict(stored)
    assert {key: record.to_dict()[key] for key in stored} == stored | {"format_version": 4}
    result = summarize(Record.from_dict(record.to_dict()))
    assert (result.score, result.at_target_share, result.objective_all_slots) == (pytest.approx(0.0483695), None, None)
