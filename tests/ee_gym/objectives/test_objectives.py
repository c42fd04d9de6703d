"""Built-in and users' objectives and power models in every form, against formulas written out here."""

import copy
import pickle

import numpy as np
import pytest
from cases import FORMS, IDS, MIMO, REPLAY, WITH_TRAFFIC, keywords, make, play, started
from numpy.testing import assert_equal

import ee_gym
from ee_gym import InputError, Objective, PowerModel

BY_HAND = {
    "sum_ee": lambda net, rates, ee: (net.weights * ee).sum(),
    "product_ee": lambda net, rates, ee: np.exp(np.average(np.log(ee), weights=net.weights)),
    "proportional_fair": lambda net, rates, ee: np.exp(np.average(np.log(rates), weights=net.rate_weights)),
}


def net_bits(network, powers):
    assert network.alpha.shape == powers.shape
    return network.rates(powers).sum(axis=-1) - 3 * powers.sum(axis=(-2, -1))


def square_root_amplifier(network, powers):
    return network.circuit_power + np.sqrt(powers.sum(axis=-1) * network.max_power)


MINE, AMPLIFIER = Objective("net-bits", net_bits, unit="bit/s/Hz"), PowerModel("root", square_root_amplifier)


@pytest.mark.parametrize("name", BY_HAND)
def test_the_new_objectives_weigh_their_users(name):
    env = started("single", REPLAY, objective=name, penalty=2.0)
    network = env.unwrapped.network
    _, reward, _, _, info = play(env)
    rates = np.log2(1 + network.sinr(info["powers"])).sum(axis=-1)
    ee = 1e6 * rates / (network.circuit_power + info["powers"].sum(axis=-1) / network.amplifier_efficiency)
    expected = BY_HAND[name](network, rates, ee)
    assert (info["objective"], network.objective(name, info["powers"])) == pytest.approx((expected, expected))
    assert reward == pytest.approx(expected / env.unwrapped.reward_scale - 2 * info["cost"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("objective", [*BY_HAND, MINE])
@pytest.mark.parametrize("form", FORMS)
def test_they_play_in_every_form_and_silence_earns_nothing(objective, form):
    env = started(form, MIMO, objective=objective, credit="difference")
    play(env)
    simulator = pickle.loads(pickle.dumps(env.unwrapped.simulator))
    assert not simulator.step(-np.ones((simulator.n_copies, 5))).objective.any()


@pytest.mark.parametrize("objective", [*BY_HAND, MINE])
def test_a_good_policy_earns_about_one(objective):
    simulator = ee_gym.make_simulator(MIMO, 50, objective=objective, penalty=0)
    simulator.reset(range(50))
    assert 0.4 < max(simulator.preview(np.full((50, 5), level)).reward.mean() for level in (0.2, 0.5, 0.8)) < 2


@pytest.mark.parametrize("settings", [{"objective": MINE}, {"power_model": AMPLIFIER, "grace_slots": 2}])
@pytest.mark.parametrize("env_id", [MIMO, REPLAY])
def test_a_users_function_sets_rewards_and_difference_rewards(env_id, settings):
    simulator = ee_gym.make_simulator(env_id, 2, **keywords(env_id, credit="difference", **settings))
    simulator.reset([0, 1])
    network, (n_users, n_blocks) = simulator.network, simulator.network.alpha.shape[1:]
    actions = np.random.default_rng(0).uniform(-0.5, 1, (2, n_users, n_blocks))
    replays = [np.where(np.arange(n_users)[:, None] == user, -1, actions).reshape(2, -1) for user in range(n_users)]
    if_silent = np.array([copy.deepcopy(simulator).step(each).reward for each in replays]).T
    outcome = simulator.step(actions.reshape(2, -1))
    assert outcome.agent_rewards == pytest.approx(outcome.reward[:, None] - if_silent)
    if "objective" in settings:
        assert outcome.objective == pytest.approx(net_bits(network, outcome.powers))
    else:
        consumed_w = square_root_amplifier(network, outcome.powers)
        assert outcome.ee == pytest.approx(1e6 * outcome.rates / consumed_w)
        assert outcome.objective == pytest.approx(1e6 * network.sum_rate(outcome.powers) / consumed_w.sum(axis=-1))


def writes(network, powers):
    powers[...] = 0


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda network, powers: 1 / 0, "raised ZeroDivisionError"),
        (lambda network, powers: np.nan * powers.sum(axis=(-2, -1)), "returned NaN"),
        (lambda network, powers: powers.sum(axis=(-2, -1)) - np.inf, "returned an infinite value"),
        (lambda network, powers: powers.sum(), "must return shape"),
        (lambda network, powers: network.rates(powers), "must return shape"),
        (lambda network, powers: None, "must return real numbers"),
        (writes, "raised ValueError: assignment destination is read-only"),
    ],
)
def test_a_faulty_objective_is_named_and_the_step_changes_nothing(function, cause):
    env = started("single", MIMO, objective=Objective("shaky", function), grace_slots=3, reward_scale=1)
    before = env.unwrapped.simulator.observe()
    with pytest.raises(InputError, match=f"The objective 'shaky' {cause}"):
        play(env)
    assert_equal(env.unwrapped.simulator.observe(), before)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: make("single", MIMO, objective=net_bits), "ee_gym.Objective"),
        (lambda: Objective("gee", net_bits), "built-in"),
        (lambda: Objective(net_bits, "mine"), "needs a name"),
        (lambda: make("single", MIMO, objective=MINE, **WITH_TRAFFIC), "contradicts traffic"),
        (lambda: make("single", MIMO, power_model=AMPLIFIER, **WITH_TRAFFIC), "contradicts traffic"),
        (lambda: make("single", MIMO, power_model="earth-macro"), "BaseStations-v0"),
        (lambda: play(started("single", MIMO, power_model=PowerModel("p", lambda _, w: 0 * w[..., 0]))), "positive"),
    ],
)
def test_what_cannot_work_is_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("settings", [{}, WITH_TRAFFIC], ids=["targets", "traffic"])
def test_a_fused_step_is_the_stages_one_after_another(env_id, settings):
    fused = ee_gym.make_simulator(env_id, 3, **keywords(env_id, episode_length=8, **settings))
    fused.reset([0, 1, 2])
    staged = copy.deepcopy(fused)
    assert staged.components.fused
    staged.components.fused = None
    for actions in np.random.default_rng(0).uniform(-1.3, 1, (8, 3, *fused.interface.action_space.shape)):
        one, other = fused.step(actions), staged.step(actions)
        assert_equal((one, one.traffic, fused.observe()), (other, other.traffic, staged.observe()))
