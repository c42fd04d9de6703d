"""`ee-gym solve`, against grids and closed forms."""

import json
import re

import numpy as np
import pytest

from ee_gym import Network
from ee_gym.files import save_network

GAINS = np.array([[4e-10, 3e-12], [8e-12, 9e-11]])
NOISE_W, BUDGET_W, CIRCUIT_W = 1e-13, 0.1, 0.01
LINK = "gains.csv --noise-dbm -100 --max-power-dbm 20"


@pytest.fixture(autouse=True)
def _gains_file(tmp_path):
    np.savetxt(tmp_path / "gains.csv", GAINS, delimiter=",")


@pytest.fixture
def solve(command):
    def run(line):
        ran = command(f"solve {line} --json")
        assert ran.status == 0, ran.err
        return json.loads(ran.out, parse_constant=pytest.fail)  # NaN is no JSON

    return run


def rates_of(powers_w):
    signal = powers_w * GAINS.diagonal()
    return np.log2(1 + signal / (NOISE_W + powers_w @ GAINS.T - signal))


def value_of(objective, powers_w):
    rates, spent_w = rates_of(powers_w), powers_w + CIRCUIT_W
    return {
        "gee": rates.sum(-1) / spent_w.sum(-1),
        "min_ee": (rates / spent_w).min(-1),
        "sum_rate": rates.sum(-1),
        "min_rate": rates.min(-1),
    }[objective]


@pytest.mark.parametrize("method", ["auto", "centralized", "optimum"])
@pytest.mark.parametrize("objective", ["gee", "min_ee", "sum_rate", "min_rate"])
def test_each_objective_reaches_the_best_of_a_grid(solve, method, objective):
    answer = solve(f"{LINK} --min-rate 3,2.5 --method {method} --objective {objective}")
    levels_w = np.geomspace(1e-4, BUDGET_W, 700)
    grid_w = np.stack(np.meshgrid(levels_w, levels_w), axis=-1).reshape(-1, 2)
    best = value_of(objective, grid_w[(rates_of(grid_w) >= [3, 2.5]).all(-1)]).max()
    powers_w = np.array(answer["powers"])[:, 0]
    assert (answer["status"], answer["feasible"], answer["reason"]) == ("converged", True, None)
    assert best * (1 - 1e-4) <= answer["value"] <= best * 1.005
    assert answer["value"] == pytest.approx(value_of(objective, powers_w))
    assert answer["rates"] == pytest.approx(rates_of(powers_w))
    assert (rates_of(powers_w) >= np.array([3, 2.5]) - 1e-6).all()
    assert method == "centralized" or answer["upper_bound"] >= best


@pytest.mark.parametrize("objective", ["gee", "min_ee", "sum_rate", "min_rate"])
def test_nobody_gains_by_leaving_the_equilibrium(solve, objective):
    answer = solve(f"{LINK} --method equilibrium --objective {objective}")
    powers_w = np.array(answer["powers"])[:, 0]
    assert answer["value"] == pytest.approx(value_of(objective, powers_w))
    for user in range(2):
        tries_w = np.tile(powers_w, (5000, 1))
        tries_w[:, user] = np.geomspace(1e-5, BUDGET_W, 5000)
        assert answer["ee"][user] == pytest.approx((rates_of(tries_w) / (tries_w + CIRCUIT_W))[:, user].max(), 1e-6)


def test_flags_for_units_and_orientation_give_the_same_answer(solve):
    np.savetxt("loss.txt", -10 * np.log10(GAINS.T))
    other = solve("loss.txt --path-loss --transpose --noise-w 1e-13 --max-power-w 0.1,0.1 --bandwidth-hz 1000")
    plain = solve(LINK)
    np.testing.assert_allclose(other["powers"], plain["powers"], rtol=1e-6)
    assert other["value"] == pytest.approx(1000 * plain["value"])


@pytest.mark.parametrize("method", ["auto", "centralized", "equilibrium", "optimum"])
def test_an_infeasible_network_gets_a_reason_and_its_largest_share(solve, command, method):
    answer = solve(f"{LINK} --min-rate 9 --method {method}")
    assert (answer["status"], answer["feasible"]) == ("infeasible", False)
    assert "interfere too much" in answer["reason"]
    assert answer["feasible_share"] == pytest.approx(solve(f"{LINK} --objective min_rate")["value"] / 9, rel=1e-4)
    text = command(f"solve {LINK} --min-rate 9 --method {method}").out
    printed_share = float(re.search(r"scaled to ([\d.]+)%", text)[1]) / 100
    assert answer["reason"] in text
    assert solve(f"{LINK} --min-rate {9 * printed_share}")["feasible"]
    dropped = solve(f"{LINK} --min-rate 9 --method {method} --drop-targets")
    assert (dropped["targets_dropped"], dropped["feasible"]) == (True, False)
    assert dropped["value"] == pytest.approx(solve(f"{LINK} --method {method}")["value"], rel=1e-4)


def test_a_budget_that_is_too_small_names_the_user(solve):
    assert "user 1 needs at least" in solve("gains.csv --noise-dbm -100 --max-power-dbm 0 --min-rate 1")["reason"]


@pytest.mark.parametrize("suffix", ["npz", "mat", "json"])
@pytest.mark.parametrize("n_blocks", [1, 2])
def test_a_sequence_is_solved_network_by_network(solve, command, random_network, suffix, n_blocks):
    nets = random_network(n_blocks=n_blocks, batch=(4,))
    nets = nets.replace(min_rate=nets.min_rate * np.array([1, 100, 1, 200])[:, None])
    save_network(f"all.{suffix}", nets)
    answer = solve(f"all.{suffix} --method centralized")
    assert answer["status"] == ["converged", "infeasible"] * 2
    for slot in range(4):
        save_network("one.npz", nets[slot])
        alone = solve("one.npz --method centralized")
        assert {name: answer[name][slot] for name in ("value", "powers", "feasible_share", "reason")}.items() <= (
            alone.items()
        )
    assert "2 converged, 2 infeasible" in command(f"solve all.{suffix} --method centralized").out


def test_the_table_shows_each_user_and_block(command, solve, random_network):
    save_network("net.npz", random_network())
    answer, text = solve("net.npz"), command("solve net.npz").out
    assert "every target is met" in text
    for rate, powers_w in zip(answer["rates"], answer["powers"], strict=True):
        assert f"{rate:.4f}" in text
        assert f"{10 * np.log10(max(powers_w)) + 30:.2f}" in text


@pytest.mark.parametrize(("n_users", "n_blocks"), [(200, 1), (2, 273)])
def test_large_networks(solve, random_network, n_users, n_blocks):
    net = random_network(n_users, n_blocks)
    save_network("large.npz", net)
    answer = solve("large.npz")
    assert answer["status"] == "converged"
    assert net.meets_targets(np.array(answer["powers"])).all()
    assert answer["value"] > net.gee(np.full((n_users, n_blocks), 0.01 / n_blocks))


def test_a_doubt_goes_to_standard_error_and_leaves_the_json_alone(command):
    np.savetxt("gains.csv", GAINS[::-1], delimiter=",")
    ran = command(f"solve {LINK} --json")
    assert "same order" in ran.err
    assert json.loads(ran.out)["status"] == "converged"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("nothing.npz", "nothing.npz: No such file"),
        ("gains.csv", "gains.csv: noise and max_power are missing"),
        (f"{LINK} --objective min-ee", "min_ee"),
        (f"{LINK} --method centralised", "centralized"),
        (f"{LINK} --noise-w 1", "not both"),
        (f"{LINK} --min-rate 1,2,3", "min_rate has shape (3,)"),
        (f"{LINK} --min-rate nan", "--min-rate takes a finite number"),
        (f"{LINK} --method equilibrium --restarts 2", "--restarts goes with"),
        (f"{LINK} --method centralized --rtol 0.01", "--rtol goes with --method optimum"),
        (f"{LINK} --method optimum --budget-s 5", "--budget-s goes with --method auto"),
        (f"{LINK} --budget-s -1", "budget_s"),
        (f"{LINK} --direction up", "uplink"),
        (f"{LINK} --tx-power-w 0", "tx_power must be positive"),
        (f"{LINK} --method optimum --rtol 0", "rtol"),
        ("blocks.npz --save ./blocks.npz", "the file being read"),
        (f"{LINK} --save out.csv", "out.csv: the suffix"),
        ("blocks.npz --method optimum", "blocks.npz has 2 sub-bands"),
    ],
)
def test_bad_input_exits_with_2_and_the_cause(command, random_network, line, cause):
    save_network("blocks.npz", random_network())
    ran = command(f"solve {line}")
    assert (ran.status, ran.out) == (2, "")
    assert cause in ran.err


def test_a_search_that_runs_out_of_time_says_so(solve):
    gains = np.random.default_rng(0).exponential(size=(12, 12, 1))
    net = Network(
        alpha=gains.diagonal().T, omega=gains * (1 - np.eye(12))[..., None], noise=1e-3, max_power=1, circuit_power=1
    )
    save_network("hard.npz", net)
    answer = solve("hard.npz --method optimum --objective sum_rate --time-limit-s 0")
    assert answer["status"] == "not_converged"
    assert answer["upper_bound"] > answer["value"] * 1.001


def test_it_says_how_it_read_the_file(solve, command, tmp_path):
    (tmp_path / "links.csv").write_text(
        "slot,TX,RX,loss_dB\n"
        + "".join(
            f"{slot},{tx},{rx},{90 + 20 * (tx != rx) + slot}\n" for slot in range(3) for tx in "AB" for rx in "AB"
        )
    )
    line = "links.csv --noise-dbm -100 --max-power-dbm 20"
    reading, ran = solve(line)["reading"], command(f"solve {line}")
    assert (reading["n_users"], reading["n_blocks"], reading["n_slots"], reading["users"]) == (2, 1, 3, ["A", "B"])
    assert (reading["receiver"], reading["unit"]) == ("column 'RX'", "loss in dB")
    assert "loss_dB" in reading["source"]
    for text in (reading["source"], reading["receiver"], reading["unit"], "K = 2, N = 1, T = 3", "3 proven"):
        assert text in ran.out
    assert "Networks: 3/3" in ran.err


@pytest.mark.parametrize(
    ("n_users", "n_blocks", "optimality", "words"),
    [(3, 1, "proven", "proven optimum"), (16, 1, "bounded", "% higher"), (3, 2, "local", "local optimum")],
)
def test_the_default_says_what_its_answer_is(solve, command, n_users, n_blocks, optimality, words):
    gains = np.random.default_rng(0).exponential(size=(n_users, n_users, n_blocks))
    np.save("strong.npy", gains * (0.05 + np.eye(n_users)[..., None]))
    line = "strong.npy --axes KKN --noise-w 0.01 --max-power-w 1 --objective sum_rate"
    answer, text = solve(f"{line} --time-limit-s 0.5"), command(f"solve {line} --time-limit-s 0.5").out
    assert (answer["method"], answer["optimality"]) == ("auto", optimality)
    assert words in text
    assert "converged" not in text
    assert answer["value"] >= solve(f"{line} --method centralized")["value"] * (1 - 1e-7)
    assert (answer["gap"] is None) == (answer["upper_bound"] is None) == (optimality == "local")


def test_restarts_alone_still_mean_the_papers_algorithm(solve):
    assert solve(f"{LINK} --restarts 2") == solve(f"{LINK} --restarts 2 --method centralized")
