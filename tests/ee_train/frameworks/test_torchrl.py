"""The native TorchRL environment, and actors as policies. CI runs this on BenchMARL's TorchRL and on the newest."""

import copy
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from ee_baselines import TASKS, PolicyError, episode_seeds, evaluate
from ee_gym import InputError
from ee_train.frameworks import torchrl_env, torchrl_policy

torchrl = pytest.importorskip("torchrl")

import torch  # noqa: E402
from tensordict import TensorDict  # noqa: E402
from tensordict.nn import TensorDictModule, TensorDictModuleBase, TensorDictSequential  # noqa: E402
from torch import nn  # noqa: E402
from torchrl import envs  # noqa: E402
from torchrl.data import Composite, Unbounded  # noqa: E402
from torchrl.envs import StepCounter, check_env_specs  # noqa: E402
from torchrl.modules import GRUModule, LSTMModule, MultiAgentMLP, ProbabilisticActor  # noqa: E402

from ee_train.frameworks import torchrl_envs  # noqa: E402

PER_USER = [name for name, task in TASKS.items() if task.control == "per_user"]
OBSERVATION, ACTION = ("agents", "observation"), ("agents", "action")
pytestmark = pytest.mark.filterwarnings("ignore:.*VecNorm")  # one is deprecated, and the other experimental


@pytest.fixture(autouse=True)
def _without_other_tests_environments():
    torchrl_envs._transformed_envs.clear()


@pytest.mark.parametrize("name", [*PER_USER, "relay-gee-v0"])
@pytest.mark.parametrize("levels", [{}, {"power_levels": 4}], ids=["continuous", "discrete"])
def test_the_specs_hold_and_everything_equals_the_bare_simulators(name, levels):
    central = TASKS[name].control == "central"
    deadline = {"traffic": {"deadline_s": 0.05}} if TASKS[name].has_stations and TASKS[name].has_traffic else {}
    options = levels | deadline | {"episode_length": 17} | ({"credit": "difference"} if levels and not central else {})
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


TEAM, CENTRAL = (TASKS[name].replace("short", episode_length=8) for name in ("mimo-team-v0", "mimo-gee-v0"))
EPISODES, COST = 3, ("agents", "info", "cost")


def env_with(*transforms, task=TEAM, n_copies=EPISODES, **overrides):
    return envs.TransformedEnv(torchrl_env(task, n_copies, **overrides), envs.Compose(*transforms))


def width_in(env):
    return env.observation_spec[OBSERVATION].shape[-1]


def head(n_inputs, *layers, reads=OBSERVATION, n_outputs=1):
    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(n_inputs, 16), *layers, nn.Tanh(), nn.Linear(16, n_outputs), nn.Tanh())
    nn.init.constant_(network[-2].bias, -0.3)  # scoring takes small positive actions for watts
    return TensorDictModule(network, [reads], [ACTION])


class Recording:
    """Plays the given actions (episodes, slots, agents, ...), whatever it sees."""

    def __init__(self, actions):
        self.actions = actions.numpy()

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        slot = state or 0
        return np.resize(self.actions[:, slot], (len(observation), self.actions[0, 0, 0].size)), slot + 1


def objective_in_torchrls_rollout(actor, env, task=TEAM):
    """What reaches the simulator in a deterministic rollout of the scored episodes, scored."""
    seeds, played, step = episode_seeds("test", 0, EPISODES), [], env.simulator.step
    assert list(seeds) == list(range(seeds[0], seeds[0] + EPISODES))
    env.simulator.step = lambda actions: (played.append(torch.tensor(actions)), step(actions))[1]
    env.set_seed(seeds[0])
    with torch.no_grad(), envs.set_exploration_type(envs.ExplorationType.DETERMINISTIC):
        env.rollout(task.episode_length, copy.deepcopy(actor).eval())
    del env.simulator.step
    actions = torch.stack(played, 1).unflatten(-1, (len(env.group_map["agents"]), -1))
    levels = env.simulator.interface.power_levels
    return objective_of(Recording(actions), task, power_levels=levels)


def objective_of(policy, task=TEAM, **options):
    with warnings.catch_warnings(action="ignore"):  # a recording is no local policy
        return evaluate(policy, task, EPISODES, **options).objective


def assert_scores_as_in_torchrl(policy, actor, env, task=TEAM):
    result = evaluate(policy, task, EPISODES)
    assert result.objective == pytest.approx(objective_in_torchrls_rollout(actor, env, task), rel=1e-5)
    assert result.objective > 0
    assert (result.cautions, result.local) == ((), None if task is CENTRAL else True)


@pytest.mark.parametrize("layer", [lambda: nn.Dropout(0.5), lambda: nn.BatchNorm1d(5)], ids=["dropout", "batchnorm"])
def test_an_actor_plays_in_evaluation_mode_and_is_left_as_it_was(layer):
    actor, env = head(6, layer(), nn.Dropout(0.2).eval()), env_with()
    env.rollout(3, actor)
    modes, numbers = [each.training for each in actor.modules()], copy.deepcopy(actor.state_dict())
    policy, generator = torchrl_policy(actor), torch.get_rng_state()
    assert_scores_as_in_torchrl(policy, actor, env)
    with pytest.raises(RuntimeError):
        policy.predict(np.zeros((5, 7)))
    assert [each.training for each in actor.modules()] == modes
    torch.testing.assert_close(actor.state_dict(), numbers, rtol=0, atol=0)
    assert torch.get_rng_state().equal(generator)


def test_dropout_inside_a_multi_agent_network_is_off():
    torch.manual_seed(0)
    network = MultiAgentMLP(6, 1, 5, centralized=False, share_params=True, num_cells=8, depth=1, dropout=0.5)
    actor = TensorDictModule(nn.Sequential(network, nn.Tanh()), [OBSERVATION], [ACTION])
    assert_scores_as_in_torchrl(torchrl_policy(actor), actor, env_with())


class InTheGroup(TensorDictModuleBase):
    """TorchRL's recurrent modules take one axis of features, so each agent is made an entry of the batch."""

    def __init__(self, module):
        super().__init__()
        self.module, self.memory = module, [key for key in module.in_keys[1:] if key != "is_init"]
        self.in_keys = [OBSERVATION, "is_init", *(("agents", key) for key in self.memory)]
        self.out_keys = [("agents", "features"), *(("next", "agents", key) for key in self.memory)]

    def forward(self, seen):
        group = seen["agents"].copy()
        group = self.module(group.set("is_init", seen["is_init"][:, None].expand(*group.shape, 1)))
        return seen.update({("agents", "features"): group["features"], ("next", "agents"): group["next"]})


def recurrent(kind, place, task):
    """An actor, and the primer that TorchRL's rollout needs for it."""
    torch.manual_seed(0)
    base = torchrl_env(task, 1)
    (n_agents, width), n_outputs = base.observation_spec[OBSERVATION].shape[1:], base.full_action_spec[ACTION].shape[-1]
    module = kind(
        input_size=width, hidden_size=4, in_key="state" if place == "root" else "observation", out_key="features"
    )
    if place == "root":
        core = [module, TensorDictModule(nn.Unflatten(-1, (1, 4)), ["features"], [("agents", "features")])]
        primer = module.make_tensordict_primer()
    else:
        core = [InTheGroup(module)]
        memory = {("agents", key): Unbounded((EPISODES, n_agents, 1, 4)) for key in core[0].memory}
        group = Composite({"agents": Composite(shape=(EPISODES, n_agents))}, shape=(EPISODES,))
        primer = envs.TensorDictPrimer(group.update(memory))
    return TensorDictSequential(*core, head(4, reads=("agents", "features"), n_outputs=n_outputs)), primer


@pytest.mark.parametrize("kind", [GRUModule, LSTMModule])
@pytest.mark.parametrize(("place", "task"), [("root", CENTRAL), ("group", CENTRAL), ("group", TEAM)])
def test_a_recurrent_actor_remembers_as_in_torchrls_rollout(kind, place, task):
    actor, primer = recurrent(kind, place, task)
    env = env_with(envs.InitTracker(), primer, task=task)
    for policy in torchrl_policy(actor), torchrl_policy(actor, env=env):
        assert_scores_as_in_torchrl(policy, actor, env, task)


def test_without_a_primer_an_actor_forgets_as_it_did_in_its_environment():
    (actor, _), env = recurrent(GRUModule, "group", TEAM), env_with(envs.InitTracker())
    assert_scores_as_in_torchrl(torchrl_policy(actor, env=env), actor, env)


def smoothing(memory):
    """An actor that keeps its memory in a plain key, and not under `next`."""

    def smooth(actions, last):
        return (actions if last is None else 0.3 * actions + 0.7 * last,) * 2

    proposal = ("agents", "proposal")
    propose = TensorDictModule(head(6).module, [OBSERVATION], [proposal])
    return TensorDictSequential(propose, TensorDictModule(smooth, [proposal, memory], [memory, ACTION]))


@pytest.mark.parametrize("memory", ["memory", ("agents", "memory"), ACTION])
def test_plain_keys_and_the_last_action_come_back(memory):
    actor, env = smoothing(memory), env_with()
    for policy in torchrl_policy(actor), torchrl_policy(actor, env=env):
        assert_scores_as_in_torchrl(policy, actor, env)


class SmoothedActions(envs.Transform):
    """An action transform with a memory."""

    def __init__(self):
        super().__init__(in_keys_inv=[ACTION], out_keys_inv=[ACTION])
        self.register_buffer("last", torch.zeros(EPISODES, 5, 1))

    def _reset(self, tensordict, tensordict_reset):
        self.last.zero_()
        return tensordict_reset

    def _inv_apply_transform(self, action):
        return self.last.lerp_(action, 0.5).clone()


def normalization(**options):
    return envs.ObservationNorm(0.5, 0.2, in_keys=[OBSERVATION], standard_normal=True, **options)


def frames():
    return envs.CatFrames(3, dim=-1, in_keys=[OBSERVATION])


REWARD = ("agents", "reward")
TRANSFORMS = {
    "ObservationNorm": lambda: [normalization()],
    "VecNorm": lambda: [envs.VecNorm([OBSERVATION, REWARD])],
    "VecNormV2": lambda: [envs.VecNormV2([OBSERVATION, "state"], reduce_batch_dims=True)],
    "stateless VecNormV2": lambda: [envs.VecNormV2([OBSERVATION], stateful=False)],
    "CatFrames": lambda: [envs.Compose(normalization(), frames())],
    "scaled actions": lambda: [envs.ObservationNorm(-0.3, 0.5, [], in_keys_inv=[ACTION], out_keys_inv=[ACTION])],
    "actions with memory": lambda: [SmoothedActions()],
    "bookkeeping": lambda: [
        envs.RewardSum([REWARD], reset_keys=["_reset"]),
        StepCounter(8),
        envs.FiniteTensorDictCheck(),
    ],
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_transforms_are_applied_and_left_as_they_were(name):
    env = env_with(*TRANSFORMS[name]())
    actor = head(width_in(env))
    seen = env.step_mdp(env.rollout(4, actor)[:, -1])  # in the middle of training
    numbers = TensorDict.from_dict(env.state_dict()).clone()
    policy = torchrl_policy(actor, env=env)
    evaluate(policy, TEAM, EPISODES)
    assert (TensorDict.from_dict(env.state_dict()) == numbers).all()
    assert env.transform[0].container is env
    env.step(actor(seen))
    if name.startswith("VecNorm"):
        assert not env.transform[0].frozen
        objective = objective_of(policy)
        env.transform[0].freeze()
        assert objective_of(policy) == objective
    assert_scores_as_in_torchrl(policy, actor, env)


def test_the_levels_are_those_of_the_simulator_whatever_a_transform_makes_of_them():
    logits = ("agents", "logits")
    discretized = env_with(envs.ActionDiscretizer(4, action_key=ACTION, categorical=True))
    for env, shape in (discretized, (1, 4)), (env_with(power_levels=4), (4,)):
        network = nn.Sequential(head(6, n_outputs=4).module, nn.Unflatten(-1, shape))
        actor = ProbabilisticActor(
            TensorDictModule(network, [OBSERVATION], [logits]),
            in_keys={"logits": logits},
            out_keys=[ACTION],
            spec=env.full_action_spec_unbatched,
            distribution_class=torch.distributions.Categorical,
        )
        assert_scores_as_in_torchrl(torchrl_policy(actor, env=env), actor, env)
    with pytest.raises(InputError, match="power_levels is 5, and that of env is 4"):
        torchrl_policy(actor, env=env, power_levels=5)


@pytest.mark.parametrize(("n_copies", "was_played"), [(1, True), (2, False), (16, True)])
def test_the_environment_may_be_nested_new_and_of_any_size(n_copies, was_played):
    env = envs.TransformedEnv(env_with(normalization(), n_copies=n_copies), frames(), auto_unwrap=False)
    actor = head(18)
    if was_played:
        env.rollout(2, actor)
    assert_scores_as_in_torchrl(torchrl_policy(actor, env=env), actor, env_with(normalization(), frames()))


def test_transforms_of_20_links_play_100():
    task = TASKS["cellular-transfer-v0"].replace("short", episode_length=2)
    env = env_with(normalization(), task="cellular-transfer-v0", n_copies=2)
    actor = head(width_in(env))
    by_hand = evaluate(lambda rows: actor.module((torch.tensor(rows) - 0.5) / 0.2).detach().numpy(), task, 1)
    assert evaluate(torchrl_policy(actor, env=env), task, 1).objective == pytest.approx(by_hand.objective, rel=1e-5)


@pytest.mark.parametrize("with_env", [False, True])
def test_one_episode_of_a_batch_may_start_anew(with_env):
    actor, primer = recurrent(GRUModule, "group", TEAM)
    policy = torchrl_policy(actor, env=env_with(envs.InitTracker(), primer) if with_env else None)
    first, second = np.random.default_rng(0).random((2, 10, 6))
    policy.warm_up(first[:5])
    actions, _ = policy.predict(second, policy.predict(first)[1], np.arange(10) < 5)
    assert_allclose(actions[:5], policy.predict(second)[0][:5], atol=1e-6)
    assert_allclose(actions[5:], policy.predict(second, policy.predict(first)[1])[0][5:], atol=1e-6)


@pytest.mark.parametrize(
    ("make_env", "words"),
    [
        (lambda: env_with(envs.FrameSkipTransform(2)), "skips or repeats steps"),
        (lambda: env_with(envs.CatTensors([OBSERVATION, COST], OBSERVATION)), "gets only its observation"),
        (lambda: env_with(envs.VecNormV2([OBSERVATION])), "VecNorm has no statistics"),
        (lambda: env_with(envs.VecNorm([OBSERVATION])), "VecNorm has been initialized"),
        (lambda: env_with(task=CENTRAL), "needs the same observations"),
        (lambda: normalization(), "must be a torchrl_env or a TransformedEnv on one, got ObservationNorm"),
    ],
)
def test_what_cannot_be_applied_is_refused(make_env, words):
    with pytest.raises(InputError, match=words):
        evaluate(torchrl_policy(head(6), env=make_env()), TEAM, 1)


def test_a_transform_that_ends_episodes_early_is_a_warning():
    with pytest.warns(UserWarning, match="ends episodes early"):
        evaluate(torchrl_policy(head(6), env=env_with(StepCounter(3))), TEAM, 1)


def test_an_actor_that_may_have_lost_its_transforms_is_a_warning():
    actor, plain, env = head(6), env_with(StepCounter()), env_with(normalization())
    plain.rollout(10, actor, break_when_any_done=False)
    assert torchrl_policy(actor).scoring_cautions == ()
    env.rollout(2, actor)
    with pytest.warns(UserWarning, match="played with transformed observations"):
        assert evaluate(torchrl_policy(actor), TEAM, 1).cautions
    assert torchrl_policy(actor, env=plain).scoring_cautions == ()
    del env
    assert torchrl_policy(actor).scoring_cautions == ()

    counting = TensorDictModule(lambda rows, count: rows[..., :1], [OBSERVATION, "step_count"], [ACTION])
    assert "reads 'step_count'" in torchrl_policy(counting).scoring_cautions[0]
    with pytest.raises(PolicyError, match="env=that_env"):
        evaluate(torchrl_policy(head(18)), TEAM, 1)
