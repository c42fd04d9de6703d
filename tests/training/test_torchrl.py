"""The native TorchRL environment, and actors as policies. CI runs this on BenchMARL's TorchRL and on the newest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from ee_baselines import TASKS, PolicyError, evaluate
from ee_gym import InputError
from ee_train.frameworks import torchrl_env, torchrl_policy

torchrl = pytest.importorskip("torchrl")

import torch  # noqa: E402
from tensordict import TensorDict  # noqa: E402
from tensordict.nn import TensorDictModule  # noqa: E402
from torchrl.envs import StepCounter, check_env_specs  # noqa: E402
from torchrl.modules import MultiAgentMLP, ProbabilisticActor  # noqa: E402

PER_USER = [name for name, task in TASKS.items() if task.control == "per_user"]
OBSERVATION, ACTION = ("agents", "observation"), ("agents", "action")


@pytest.mark.parametrize("name", [*PER_USER, "relay-gee-v0"])
@pytest.mark.parametrize("levels", [{}, {"power_levels": 4}], ids=["continuous", "discrete"])
def test_the_specs_hold_and_everything_equals_the_bare_simulators(name, levels):
    central = TASKS[name].control == "central"
    options = levels | {"episode_length": 17} | ({"credit": "difference"} if levels and not central else {})
    env, bare = torchrl_env(name, 3, **options), TASKS[name].training_task().simulator(3, **options)
    check_env_specs(env)
    env.set_seed(11)
    rollout = env.rollout(20, break_when_any_done=False)
    bare.reset([11, 12, 13])
    for slot in rollout.unbind(1):
        assert_equal(slot[OBSERVATION].numpy(), bare.observe()[:, None] if central else bare.observe_agents())
        assert_equal(slot["state"].numpy(), bare.observe())
        outcome, after = bare.step(slot[ACTION].reshape(3, -1).numpy()), slot["next"]
        rewards = outcome.reward[:, None] if central else outcome.agent_rewards
        costs = outcome.shortfall if name == "mimo-game-v0" else np.broadcast_to(outcome.cost[:, None], rewards.shape)
        assert_allclose(after["agents", "reward"][..., 0], rewards, rtol=1e-6)
        assert_allclose(after["agents", "info", "cost"][..., 0], costs, rtol=1e-6)
        assert_equal(after["state"].numpy(), bare.observe())
        if outcome.truncated.all():
            bare.reset()
    assert rollout["next", "truncated"][0, :, 0].nonzero().tolist() == [[16]]
    assert torch.equal(rollout["next", "done"], rollout["next", "truncated"])
    assert not rollout["next", "terminated"].any()


def test_a_partial_reset_leaves_the_other_copies_playing():
    env = torchrl_env("mimo-team-v0", 3, seed=5, episode_length=4, state=False)
    bare, mask = TASKS["mimo-team-v0"].simulator(3, episode_length=4), np.array([False, True, False])
    bare.reset([5, 6, 7])
    seen = env.rollout(2)
    for slot in seen.unbind(1):
        bare.step(slot[ACTION][..., 0].numpy())
    seen = env.reset(env.step_mdp(seen[:, -1]).set("_reset", torch.tensor(mask)[:, None]))
    bare.reset(mask=mask)
    assert_equal(seen[OBSERVATION].numpy(), bare.observe_agents())
    assert "state" not in seen
    ends = env.rollout(4, tensordict=seen, auto_reset=False, break_when_any_done=False)["next", "truncated"]
    assert ends[..., 0].int().tolist() == [[0, 1, 0, 0], [0, 0, 0, 1], [0, 1, 0, 0]]


def test_the_prices_reach_the_simulator():
    env = torchrl_env("d2d-traffic-team-v0", 2)
    env.loss_price_j_per_bit = 1e-7
    assert env.simulator.traffic.loss_price_j_per_bit == 1e-7
    env.append_transform(StepCounter()).simulator.loss_price_j_per_bit = 2e-7
    assert env.simulator.traffic.loss_price_j_per_bit == 2e-7
    with pytest.raises(InputError, match="this task is central"):
        torchrl_env("mimo-gee-v0", 2, credit="difference")


def network_each(n_outputs):
    torch.manual_seed(0)
    return MultiAgentMLP(6, n_outputs, 5, centralized=False, share_params=False, num_cells=8, depth=1)


def by_hand(network, choose):
    return lambda rows: choose(network(torch.tensor(rows).view(-1, 5, 6))).detach().reshape(len(rows), -1).numpy()


def test_an_actor_with_a_network_each_scores_as_it_does_called_by_hand():
    network = network_each(1)
    result = evaluate(torchrl_policy(TensorDictModule(network, [OBSERVATION], [ACTION])), "mimo-team-v0", 3)
    assert result.objective == evaluate(by_hand(network, lambda outputs: outputs), "mimo-team-v0", 3).objective
    assert result.local


def test_a_discrete_actor_tells_its_levels_and_plays_the_likeliest():
    network, logits = network_each(7), ("agents", "logits")
    actor = ProbabilisticActor(
        TensorDictModule(network, [OBSERVATION], [logits]),
        in_keys={"logits": logits},
        out_keys=[ACTION],
        spec=torchrl_env("mimo-team-v0", 1, power_levels=7).full_action_spec_unbatched,
        distribution_class=torch.distributions.Categorical,
    )
    expected = evaluate(by_hand(network, lambda outputs: outputs.argmax(-1)), "mimo-team-v0", 3, power_levels=7)
    assert evaluate(torchrl_policy(actor), "mimo-team-v0", 3).objective == expected.objective


def test_what_an_actor_writes_under_next_comes_back():
    def count(rows, slots):
        slots = torch.zeros_like(rows[..., :1]) if slots is None else slots
        return slots / 10, slots + 1

    policy = torchrl_policy(TensorDictModule(count, [OBSERVATION, "slots"], [ACTION, ("next", "slots")]))
    state, seen = None, []
    for _ in range(3):
        actions, state = policy.predict(np.zeros((5, 6)), state)
        seen.append(actions[0, 0])
    assert seen == pytest.approx([0, 0.1, 0.2])
    assert isinstance(state, TensorDict)
    with pytest.raises(InputError, match="must be a TensorDictModule"):
        torchrl_policy(torch.nn.Linear(6, 1))


def test_a_reset_takes_a_seed_and_none_draws_one():
    env = torchrl_env("mimo-team-v0", 2, seed=None)
    assert not env.reset()["state"].equal(torchrl_env("mimo-team-v0", 2, seed=None).reset()["state"])
    assert env.reset(seed=3)["state"].equal(torchrl_env("mimo-team-v0", 2, seed=3).reset()["state"])


def test_shared_weights_play_a_multiple_of_their_agents_and_other_actors_are_refused():
    task = TASKS["d2d-team-v0"]
    (width,) = task.interface.agent_observation_space.shape

    def score(n_agents, **options):
        torch.manual_seed(0)
        network = MultiAgentMLP(width, 1, n_agents, **{"centralized": False, "share_params": True} | options)
        return evaluate(torchrl_policy(TensorDictModule(network, [OBSERVATION], [ACTION])), task, 3).objective

    assert score(5) == pytest.approx(score(10), rel=1e-5)
    for n_agents, options in (4, {}), (5, {"share_params": False}), (5, {"centralized": True}):
        with pytest.raises(PolicyError, match=f"built for {n_agents} agents, and the task has 10"):
            score(n_agents, **options)


def test_a_central_actor_may_hold_a_network_for_its_users():
    task = TASKS["mimo-gee-v0"]
    n_users, (width,) = task.n_users, task.interface.observation_space.shape
    network = torch.nn.Sequential(
        torch.nn.Linear(width, 4 * n_users),
        torch.nn.Unflatten(-1, (n_users, 4)),
        MultiAgentMLP(4, 1, n_users, centralized=False, share_params=True),
        torch.nn.Flatten(-2),
    )
    plain = evaluate(lambda rows: network(torch.tensor(rows)).detach().numpy(), task, 2)
    actor = TensorDictModule(network, [OBSERVATION], [ACTION])
    assert evaluate(torchrl_policy(actor), task, 2).objective == pytest.approx(plain.objective, rel=1e-5)
