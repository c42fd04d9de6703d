"""Intervals over training seeds, on simulated boards whose true mean is known."""

import numpy as np
import pytest
from scipy import stats

from ee_baselines import Record, interquartile_mean, mean_over_seeds, paired_difference, play, summarize
from ee_baselines.scoring.record import SUMS
from ee_gym import InputError

EPISODES, BOARDS = 40, 300
SEED_LUCK = {
    "normal": lambda random, n: random.normal(0, 1, n),
    "uniform": lambda random, n: random.uniform(-1, 1, n) * np.sqrt(3),
    "skewed": lambda random, n: (4 - random.gamma(4, size=n)) / 2,  # a run can fail, but not excel
}


def record_of(earned, task="made-up"):
    sums = dict.fromkeys(SUMS, np.ones(len(earned))) | {"earned": np.array(earned)}
    return Record(task, "gee", "test", 0, np.arange(len(earned)), **sums)


def method(random, true_mean, seed_luck, episode_luck):
    return [record_of(true_mean + luck + episode_luck + random.normal(0, 0.02, EPISODES)) for luck in seed_luck]


def covered(estimate, truth):
    return estimate[1][0] <= truth <= estimate[1][1]


@pytest.mark.parametrize("n_seeds", [3, 5])
@pytest.mark.parametrize(("luck", "spread"), [("normal", 0), ("normal", 0.01), *((name, 0.1) for name in SEED_LUCK)])
def test_the_interval_covers_the_true_mean_and_the_true_lead(n_seeds, luck, spread):
    random, hits = np.random.default_rng(n_seeds), []
    for _ in range(BOARDS):
        episodes = random.normal(0, 0.06, EPISODES)
        seeds = method(random, 0.8, spread * SEED_LUCK[luck](random, n_seeds), episodes)
        (rule,) = method(random, 0.7, [0], episodes)
        hits.append((covered(mean_over_seeds(seeds), 0.8), covered(paired_difference(seeds, rule), 0.1)))
    assert np.mean(hits, axis=0).min() >= 0.9


@pytest.mark.parametrize("n_seeds", [3, 5])
@pytest.mark.parametrize("same_agents", [False, True])
def test_so_does_the_overviews(n_seeds, same_agents):
    random, truths, hits = np.random.default_rng(0), [0.3, 0.6, 0.7, 0.9], []
    for _ in range(BOARDS // 2):
        luck = random.normal(0, 0.03, (len(truths), n_seeds))
        tasks = [method(random, truth, luck[0 if same_agents else i], 0) for i, truth in enumerate(truths)]
        hits.append(covered(estimate := interquartile_mean(tasks), 0.65))
    assert np.mean(hits) >= 0.9
    assert estimate[0] == pytest.approx(stats.trim_mean([mean_over_seeds(each)[0] for each in tasks], 0.25))


def test_without_luck_in_the_episodes_it_is_students_interval():
    scores = [0.9364, 0.9344, 0.9351]
    score, interval = mean_over_seeds([record_of([each] * 5) for each in scores])
    assert interval == pytest.approx(stats.t.interval(0.95, 2, np.mean(scores), stats.sem(scores)), abs=3e-5)
    assert score == pytest.approx(np.mean(scores))


def test_one_seed_has_the_interval_of_its_episodes():
    record = record_of(np.linspace(0, 1, 9))
    assert mean_over_seeds([record]) == (summarize(record).score, summarize(record).interval)


@pytest.mark.parametrize(
    "records", [[], [record_of([1, 2]), record_of([1])], [record_of([1]), record_of([1], "other")]]
)
def test_seeds_must_have_played_the_same_episodes(records):
    with pytest.raises(InputError, match="all of the same task and episodes"):
        mean_over_seeds(records)


def test_a_result_in_the_place_of_a_record_is_refused():
    record = play("max-power", "mimo-gee-v0", 2)
    with pytest.raises(InputError, match="one record of `play`"):
        paired_difference(summarize(record), record)
    with pytest.raises(InputError, match="needs a list"):
        interquartile_mean(record)


@pytest.mark.parametrize(
    ("task", "policy"),
    [
        ("mimo-gee-v0", "fractional"),
        ("mimo-gee-v0", "max-power"),
        ("mimo-gee-v0", "algorithm2"),
        ("mimo-team-v0", "guarded"),
    ],
)
def test_five_real_episodes_cover_the_true_score(task, policy):
    """`fractional` fails in a rare episode, and `max-power` succeeds in one."""
    every = play(policy, task, 5 * BOARDS, probe=False)
    truth = summarize(every).score
    fives = (
        Record(task, "gee", "test", 0, np.arange(5), **{name: getattr(every, name)[at : at + 5] for name in SUMS})
        for at in range(0, 5 * BOARDS, 5)
    )
    assert np.mean([covered(mean_over_seeds(five), truth) for five in fives]) >= 0.88


def test_one_episode_bounds_nothing():
    one, other = play("fractional", "mimo-gee-v0", 1), play("guarded", "mimo-gee-v0", 1)
    assert summarize(one).interval == paired_difference(one, other)[1] == (-np.inf, np.inf)
    assert interquartile_mean([one, *(record_of([1, 2, 3]),) * 4])[1] == (-np.inf, np.inf)
    assert summarize(one).to_dict()["interval"] == [None, None]


def test_the_luck_of_the_seeds_takes_no_interval_below_a_score_of_zero():
    seeds = [record_of(level + np.linspace(0, 0.02, EPISODES)) for level in (0.01, 0.1, 0.6)]
    assert mean_over_seeds(seeds)[1][0] == 0
