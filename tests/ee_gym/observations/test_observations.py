"""What observations hold, and what they must not."""

import numpy as np
import pytest
from cases import IDS, keywords, random_networks

import ee_gym
from ee_gym import make_simulator


def played(env_id, n_copies=20, **kwargs):
    """A simulator one random step into its episodes, and the powers of that step."""
    simulator = make_simulator(env_id, n_copies, **keywords(env_id, **kwargs))
    simulator.reset(range(n_copies))
    actions = np.random.default_rng(0).uniform(-1.2, 1, (n_copies, *simulator.interface.action_space.shape))
    return simulator, simulator.step(actions).powers


@pytest.mark.parametrize("env_id", IDS)
def test_the_central_observation_determines_the_network(env_id):
    simulator, powers = played(env_id)
    true, decoded = simulator.network, simulator.interface.network_from(simulator.observe())
    for tried in (powers, powers * 1e-3):
        assert decoded.sinr(tried) == pytest.approx(true.sinr(tried), rel=1e-4, abs=0)
        assert decoded.gee(tried) == pytest.approx(true.gee(tried), rel=1e-4)
        assert decoded.min_ee(tried) == pytest.approx(true.min_ee(tried), rel=1e-4)
    assert decoded.min_rate == pytest.approx(true.min_rate, rel=1e-6)
    assert decoded.max_power == pytest.approx(true.max_power, rel=1e-5)


@pytest.mark.parametrize("env_id", IDS)
def test_an_agent_reads_its_own_link(env_id):
    simulator, powers = played(env_id)
    true, view = simulator.network, simulator.interface.local_view(simulator.observe_agents())
    assert view.gain == pytest.approx(true.alpha / true.noise, rel=1e-4)
    assert view.inverse_max_sinr == pytest.approx(true.phi / true.alpha, rel=1e-3, abs=1e-6)
    assert view.mu == pytest.approx(true.mu(powers), rel=1e-4)
    assert view.last_power_w == pytest.approx(powers, rel=1e-4, abs=0)
    assert view.last_sinr == pytest.approx(true.sinr(powers), rel=1e-4, abs=1e-8)
    assert view.min_rate == pytest.approx(true.min_rate, rel=1e-6)
    assert view.circuit_power_w == pytest.approx(true.circuit_power, rel=1e-5)
    from_central = simulator.interface.agents_from(simulator.observe())
    assert from_central == pytest.approx(simulator.observe_agents(), abs=1e-4)


def test_an_agent_cannot_tell_worlds_apart_that_differ_only_elsewhere():
    """The second world differs in everything but user 0's own link and the total interference that it hears."""
    one, other = random_networks(0, 1)[0], random_networks(1, 1)[0]
    powers = [np.full((3, 2), 0.01), np.array([[0.01, 0.01], [0.002, 0.03], [0.02, 0.001]])]
    fields = {name: np.array(values) for name, values in other.fields().items()}
    for name, values in one.fields().items():
        if name not in ("omega", "bandwidth"):
            fields[name][0] = values[0]
    fields["omega"][0] *= (one.omega[0] * powers[0]).sum(axis=0) / (other.omega[0] * powers[1]).sum(axis=0)
    seen = []
    for network, sent in zip((one, ee_gym.Network(**fields)), powers, strict=True):
        env = ee_gym.parallel_env("ee_gym/Replay-v0", networks=network, power_range_db=100)
        env.reset(seed=0)
        seen.append(env.step(env.action_for(sent))[0])
    assert seen[0]["user_0"] == pytest.approx(seen[1]["user_0"], abs=1e-5)
    assert np.abs(seen[0]["user_1"] - seen[1]["user_1"]).max() > 0.1


def test_a_delayed_agent_sees_nothing_of_the_present():
    simulator, powers = played("ee_gym/D2D-v0", csi_delay=1, correlation=0.0)
    before = simulator.network
    simulator.step(simulator.interface.action_for(powers))
    view = simulator.interface.local_view(simulator.observe_agents())
    assert view.gain == pytest.approx(before.alpha / before.noise, rel=1e-4)
    assert view.mu == pytest.approx(before.mu(powers), rel=1e-4)


@pytest.mark.parametrize("env_id", IDS)
def test_observations_are_of_order_one(env_id):
    simulator, _ = played(env_id, 200)
    for observed in (simulator.observe(), simulator.observe_agents()):
        assert observed.dtype == np.float32
        assert np.sqrt(np.mean(observed**2)) < 2
        assert np.abs(observed).max() < 10


@pytest.mark.parametrize("env_id", [env_id for env_id in IDS if "Replay" not in env_id])
@pytest.mark.parametrize("power_dbm", [-100, 100])
def test_extreme_settings_stay_inside_the_spaces(env_id, power_dbm):
    simulator, _ = played(env_id, max_power_dbm=power_dbm, bandwidth_hz=1 if power_dbm > 0 else 1e12)
    interface = simulator.interface
    for level in (-1.0, 1.0):
        assert np.isfinite(simulator.step(np.full((20, *interface.action_space.shape), level)).reward).all()
        assert all(each in interface.observation_space for each in simulator.observe())
        assert all(each in interface.agent_observation_space for each in np.concatenate(simulator.observe_agents()))


def test_observations_do_not_depend_on_the_unit_of_the_gains():
    networks = random_networks()
    scaled = networks.replace(**{name: getattr(networks, name) * 1e-20 for name in ("alpha", "phi", "noise", "omega")})
    first, second = (played("ee_gym/Replay-v0", networks=each)[0].observe() for each in (networks, scaled))
    assert first == pytest.approx(second, abs=1e-6)
