import numpy as np
import pytest
from scipy.stats import trim_mean

from ee_baselines import Record, interquartile_mean
from ee_baselines.scoring.record import SUMS
from ee_train.leaderboard import publish
from ee_train.leaderboard.board import Board, Row
from ee_train.leaderboard.overview import BEST_RULE, overviews
from ee_train.leaderboard.terminal import print_board


def record_of(earned):
    sums = dict.fromkeys(SUMS, np.ones(len(earned))) | {"earned": np.array(earned)}
    return Record("made-up", "gee", "test", 0, np.arange(len(earned)), **sums)


def scored(task, policy, score, kind="analytic", **more):
    return Row(task, policy, kind, policy, "", score=score, **more), [record_of([score] * 3)]


@pytest.mark.parametrize("n_tasks", [1, 3, 4, 9])
def test_the_interquartile_mean_is_scipys(n_tasks):
    earned = np.random.default_rng(0).random((n_tasks, 5)) ** 3
    assert interquartile_mean([record_of(each) for each in earned])[0] == pytest.approx(trim_mean(earned.mean(1), 0.25))


def test_the_interval_resamples_episodes_within_tasks_and_knows_of_shared_channels():
    assert interquartile_mean([record_of([score] * 9) for score in (0.1, 0.5, 0.9)])[1] == pytest.approx((0.5, 0.5))
    earned = np.random.default_rng(0).normal(0.5, 0.1, (3, 400))
    for tasks, independent_episodes in ((earned, 1200), (earned[[0, 0, 0]], 400)):
        _, (low, high) = interquartile_mean([record_of(each) for each in tasks])
        assert high - low == pytest.approx(2 * 1.96 * 0.1 / np.sqrt(independent_episodes), rel=0.12)


def test_a_users_row_does_not_take_the_place_of_a_shipped_one_of_its_name():
    shipped = [scored("a", "ppo", 0.9, "learned"), scored("b", "learned-lookahead", 0.7, "learned")]
    (overview,) = overviews([*shipped, scored("b", "ppo", 0.1, "user")])
    assert [(row.kind, round(row.score, 3)) for row in overview.rows] == [("learned", 0.8)]


def test_only_policies_that_ran_on_all_of_a_groups_tasks_are_compared(capsys):
    rows = [
        scored("a", "solver", 1.0),
        scored("a", "rule", 0.5),
        scored("b", "rule", 0.7, local=True),
        scored("b", "mine", 0.6, "user", local=True),
        scored("b", "peeker", 0.99, "user", local=False),
        scored("c", "rule", 0.9, local=True),
        scored("c", "mine", 0.2, "user", local=True),
        scored("c", "peeker", 0.99, "user", local=False),
        scored("game", "rule", 1.4, local=True, deviation_gain=0.2),
    ]
    found = overviews(rows)
    assert [(each.tasks, {row.policy: round(row.score, 3) for row in each.rows}) for each in found] == [
        (("a", "b", "c"), {BEST_RULE: 0.867, "rule": 0.7}),
        (("b", "c"), {BEST_RULE: 0.8, "rule": 0.8, "mine": 0.4}),
    ]
    assert overviews(rows[:2]) == ()
    board = Board("0", 3, 0, "", "", tuple(row for row, _ in rows), found)
    print_board(board)
    for text in (capsys.readouterr().out, publish.to_markdown(board), publish.to_html(board)):
        assert text.index("Overview") < text.index("0.867")
