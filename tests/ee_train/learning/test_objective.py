"""The PyTorch objective against NumPy's and the environment's, and its gradients against finite differences."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import IDS, keywords

import ee_gym
from ee_gym.network import OBJECTIVES

torch = pytest.importorskip("torch")
from ee_train.learning import TorchNetwork  # noqa: E402

METHODS = ("sinr", "rates", "consumed_power", "ee", "gee", "min_ee", "sum_rate")


def one_slot(env_id, **kwargs):
    simulator = ee_gym.make_simulator(env_id, 2, **keywords(env_id, **kwargs))
    simulator.reset([0, 1])
    actions = np.random.default_rng(0).uniform(-0.3, 1, (2, *simulator.interface.action_space.shape))
    return simulator.network, simulator.step(actions)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-12), (torch.float32, 1e-5)])
def test_it_equals_numpy(env_id, dtype, tolerance):
    net, outcome = one_slot(env_id)
    twin, powers = TorchNetwork(net), torch.tensor(outcome.powers, dtype=dtype)
    for name in METHODS:
        assert getattr(twin, name)(powers).numpy() == pytest.approx(getattr(net, name)(outcome.powers), tolerance, 0)
    for name in OBJECTIVES:
        assert twin.objective(name, powers).numpy() == pytest.approx(net.objective(name, outcome.powers), tolerance)
    assert twin.shortfall(powers).numpy() == pytest.approx(outcome.shortfall, abs=tolerance)
    assert twin.gee(powers).dtype == dtype


@pytest.mark.parametrize("env_id", IDS)
def test_gradcheck(env_id):
    net, outcome = one_slot(env_id, **({} if "Replay" in env_id else {"n_users": 3, "n_blocks": 2}))
    twin = TorchNetwork(net.replace(min_rate=net.rates(outcome.powers) * [0, 0.5, 2]))

    def everything(log_powers):
        powers = log_powers.exp()
        return twin.rates(powers), twin.shortfall(powers), twin.gee(powers).log(), twin.min_ee(powers).log()

    assert torch.autograd.gradcheck(everything, torch.tensor(outcome.powers).log().requires_grad_())
    silent = torch.zeros(net.alpha.shape, requires_grad=True)
    (twin.gee(silent).sum() + twin.shortfall(silent).sum()).backward()
    assert silent.grad.isfinite().all()


@pytest.mark.parametrize(
    ("powers", "message"),
    [(np.ones((5, 1)), "tensor, got ndarray"), (torch.ones(5), "shape"), (-torch.ones(5, 1), "negative")],
)
def test_bad_powers_name_their_cause(powers, message):
    with pytest.raises(ee_gym.InputError, match=message):
        TorchNetwork(one_slot(IDS[0])[0]).gee(powers)


def test_the_example_learns(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", "80"])
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "train_by_gradient.py"))
    before, after = (float(line.split()[1]) for line in capsys.readouterr().out.splitlines())
    assert after > max(0.8, before + 0.1)
