"""The per-link agents, stock PPO and DQN."""

import numpy as np
import pytest
from cases import REPLAY, WITH_TRAFFIC, keywords

from ee_baselines import TASKS, Task, evaluate, make_policy
from ee_gym import InputError, Traffic

torch = pytest.importorskip("torch")

from ee_train.learning import load_agent, train  # noqa: E402
from ee_train.learning.per_link.critic import Critic, PreDecisionState  # noqa: E402
from ee_train.learning.per_link.ppo import LinkPPO  # noqa: E402
from ee_train.learning.per_link.rollouts import Transition  # noqa: E402
from ee_train.learning.recipe import load_recipe  # noqa: E402

SHORT = {"n_users": 3, "episode_length": 12, "traffic": Traffic(20_000, 200, 0.004)}
TEAM, CENTRAL = (TASKS[name].replace("small", **SHORT) for name in ("d2d-traffic-team-v0", "d2d-traffic-v0"))
CELLS = TASKS["cellular-rate-team-v0"].replace("small", n_users=8, n_cells=3, episode_length=10, neighbours=2)
QUICK = {"stages": 2, "curve_episodes": 2, "copies": 8}


def test_the_critic_works_out_the_costs_that_the_simulator_charges():
    task = Task("mine", REPLAY, keywords(REPLAY, **WITH_TRAFFIC))
    simulator, critic, rng = task.simulator(5), Critic(task.interface.traffic, 1e-3, 4), np.random.default_rng(0)
    simulator.reset(range(5))
    for slot in range(30):
        actions = np.where(rng.random((5, 3, 1)) < 0.2, rng.uniform(0, 1, (5, 3, 2)), -1).reshape(5, 6)
        net, queue = simulator.network, task.interface.queue_view(simulator.observe())
        outcome = simulator.step(actions)
        before = PreDecisionState(net, queue, torch.zeros(5, 3), torch.zeros(5, 3, 3), torch.full((5,), 99 - slot))
        unit_j = net.circuit_power.mean(axis=-1, keepdims=True) * 1e-3
        costs = critic.post_decision_states(before, outcome.powers[None]).costs[..., 0].numpy()
        assert costs == pytest.approx(outcome.traffic.cost_j / unit_j, rel=1e-3)


def test_no_value_is_carried_past_the_horizon():
    recipe = load_recipe("small", "ppo", {"gamma": 0.5, "trace": 1.0, "copies": 4}, ["traffic"])
    model = LinkPPO(TEAM, recipe, 0)
    torch.nn.init.constant_(model.policy.critic.network.last.bias, 1.0)
    model.start(0)
    lefts = [model.rollouts.play(0.1)[1] for _ in range(14)]
    assert [left.is_last for left in lefts] == [slot == 11 for slot in range(14)]
    assert [left.value.mean().item() for left in lefts[10:13]] == [10, 0, 10]
    # Slots that cost 1, 2, 4 (the last) and, in the next episode, 8.
    slots = [(1.0, 7.0, False), (2.0, 5.0, False), (4.0, 0.0, True), (8.0, 3.0, False)]
    lefts = [
        Transition(None, None, torch.tensor([value]), torch.tensor([cost + value / 2]), last)
        for cost, value, last in slots
    ]
    assert model._returns(lefts).tolist() == [2 + 4 / 2, 4, 0]


@pytest.mark.parametrize(
    ("task", "algo", "settings"),
    [
        (TEAM.replace("blocks", n_blocks=2, neighbours=1), "ppo", {"steps": 512, "imitation_share": 0.3}),
        (CENTRAL, "ppo", {"steps": 512, "imitation_share": 0.3}),
        (CELLS, "ppo", {"steps": 64}),
        (CELLS, "dqn", {"steps": 64, "batch_size": 16}),
        (TEAM, "ppo-mlp", {"steps": 256}),
    ],
    ids=["gated", "scheduler", "neighbours", "dqn", "ppo-mlp"],
)
def test_a_resumed_run_repeats_an_unbroken_one_and_its_folder_plays_as_it_did(task, algo, settings, tmp_path):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    run = train(task, tmp_path / "whole", algo=algo, **QUICK, **settings)
    with pytest.raises(KeyboardInterrupt):
        train(task, tmp_path / "broken", algo=algo, progress=interrupt, **QUICK, **settings)
    train(task, tmp_path / "broken", algo=algo, resume=True)
    assert len({(tmp_path / name / "weights.safetensors").read_bytes() for name in ("whole", "broken")}) == 1
    result = evaluate(load_agent(tmp_path / "whole", task), task, 16, split="tune")
    assert result.score == pytest.approx(run.tune_score)
    assert result.local is (True if task.control == "per_user" else None)


def test_the_gated_agent_learns_to_take_turns_and_plays_any_number_of_links(tmp_path):
    run = train(CELLS, tmp_path, steps=3000, stages=1, copies=16)
    assert run.curve[-1]["score"] > max(0.75, run.curve[0]["score"] + 0.2)
    larger = CELLS.replace("larger", n_users=30, n_cells=9)
    assert evaluate(load_agent(tmp_path, larger), larger, 4).score > 0.7
    with pytest.raises(InputError, match="neighbours=2, and does not fit"):
        load_agent(tmp_path, "cellular-rate-team-v0")


@pytest.mark.parametrize(("task", "teacher"), [(TEAM, "threshold"), (CENTRAL, "max-weight")])
def test_imitation_comes_near_the_teacher(task, teacher, tmp_path):
    settings = {
        "steps": 20_000,
        "imitation_share": 1.0,
        "gamma": 0.0,
        "lookahead": 0,
        "batch_size": 64,
        "stages": 1,
        "curve_episodes": 4,
    }
    run = train(task, tmp_path, **settings)
    assert run.warm_start == teacher
    assert run.tune_score == pytest.approx(evaluate(make_policy(teacher, task), task, 32, split="tune").score, rel=0.1)


@pytest.mark.parametrize(
    ("task", "algo", "settings", "message"),
    [
        ("mimo-gee-v0", "dqn", {}, "per-user tasks of one sub-band"),
        ("relay-team-v0", "dqn", {}, "per-user tasks of one sub-band"),
        ("mimo-team-v0", "dqn", {"power_levels": 1}, "power_levels"),
        ("mimo-team-v0", "ppo", {"network": "gated"}, "without rate targets"),
        (TEAM, "ppo", {"network": "shared", "imitate": "", "actions_per_slot": 1}, "choose the network"),
        (TEAM, "ppo", {"network": "scheduler", "imitate": ""}, "central control"),
        (TEAM, "ppo", {"imitate": "max-weight"}, "needs the whole network"),
        (TEAM, "ppo", {"copies": 6}, "multiple of twins"),
        (Task("levels", "ee_gym/D2D-v0", {"power_levels": 4}), "ppo", {}, "only DQN"),
    ],
)
def test_a_recipe_that_does_not_fit_is_refused_before_anything_is_written(task, algo, settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(task, tmp_path / "run", algo=algo, **settings)
    assert not (tmp_path / "run").exists()
