"""From a MATLAB trace of channels to an environment, a score and a trained agent."""

import json

import gymnasium
import numpy as np
import pytest

from ee_gym.files import load_network, save_network

CONVERT = "solve trace.mat --axes KKT --noise-dbm -100 --max-power-dbm 20 --min-rate 0.5 --save recorded.npz --json"


@pytest.fixture
def channels(tmp_path, save_mat):
    rng = np.random.default_rng(0)
    fading = rng.normal(size=(3, 3, 8)) + 1j * rng.normal(size=(3, 3, 8))
    values = fading * np.sqrt(1e-12 + 1e-9 * np.eye(3))[..., None]
    save_mat(tmp_path / "trace.mat", {"H": values}, "7.3")
    return values


def test_replay_plays_the_channels_of_the_file_in_order(command, channels):
    assert command(CONVERT).status == 0
    env = gymnasium.make("ee_gym/Replay-v0", networks="recorded.npz")
    env.reset(seed=0)
    for slot in range(8):
        *_, truncated, info = env.step(np.ones(3, dtype=np.float32))
        heard_w = 0.1 * np.abs(channels[..., slot]) ** 2
        sinr = heard_w.diagonal() / (1e-13 + heard_w.sum(axis=1) - heard_w.diagonal())
        assert info["rates"] == pytest.approx(np.log2(1 + sinr))
        assert truncated == (slot == 7)


@pytest.mark.usefixtures("channels")
def test_the_reference_of_evaluate_is_what_solve_finds(command):
    values = json.loads(command(CONVERT).out)["value"]
    result = json.loads(command("evaluate --task recorded.npz --policy max-power --episodes 2 --json").out)
    assert result["reference"] == pytest.approx(np.mean(values), rel=1e-4)
    assert 0 < result["score"] < 0.5


@pytest.mark.usefixtures("channels")
def test_an_agent_trained_on_one_part_is_scored_on_another(command):
    pytest.importorskip("stable_baselines3")
    command(CONVERT)
    recorded = load_network("recorded.npz")
    save_network("early.npz", recorded[:5])
    save_network("late.npz", recorded[5:])
    trained = command("train --task early.npz --steps 1 --out run --jobs 1")
    assert trained.status == 0, trained.err
    scored = command("evaluate --task late.npz --policy run --episodes 2 --json")
    assert scored.status == 0, scored.err
    assert 0 <= json.loads(scored.out)["score"] <= 1.001
