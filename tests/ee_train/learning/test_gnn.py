import numpy as np
import pytest

from ee_baselines import TASKS, evaluate, make_policy
from ee_gym import InputError, Objective
from ee_train.learning.recipe import recipe_for

torch = pytest.importorskip("torch")
pytest.importorskip("stable_baselines3")

from ee_train.learning import load_agent, train  # noqa: E402
from ee_train.learning.arrears.critic import QueueValuation  # noqa: E402
from ee_train.learning.gnn.learner import GnnLearner  # noqa: E402

GEE = TASKS["cellular-gee-v0"].replace("small", n_users=8, n_cells=4, episode_length=5)
SERVED = TASKS["cellular-served-v0"].replace("small", n_users=8, n_cells=4, episode_length=12, grace_slots=3)
QUICK = {"algo": "gnn", "stages": 2, "curve_episodes": 2, "width": 16, "rounds": 2}


def test_a_short_run_learns_power_control_and_plays_more_links(tmp_path):
    run = train(GEE, tmp_path, steps=6400, learning_rate=0.01, **QUICK)
    assert run.curve[0]["score"] < 0.7 < 0.85 < run.tune_score
    larger = GEE.replace("larger", n_users=14, n_cells=7)
    assert evaluate(load_agent(tmp_path, larger), larger, 4).score > 0.8


def test_a_resumed_run_ends_with_the_same_weights(tmp_path):
    def interrupt(done, total):
        if done > 0.6 * total:
            raise KeyboardInterrupt

    train(SERVED, tmp_path / "whole", steps=640, **QUICK)
    with pytest.raises(KeyboardInterrupt):
        train(SERVED, tmp_path / "broken", steps=640, progress=interrupt, **QUICK)
    train(SERVED, tmp_path / "broken", steps=640, resume=True, **QUICK)
    assert len({file.read_bytes() for file in tmp_path.glob("*/weights.safetensors")}) == 1


@pytest.mark.parametrize("task", [GEE, SERVED, TASKS["d2d-gee-v0"], TASKS["mimo-fair-v0"]], ids=range(4))
def test_the_reward_that_is_differentiated_is_the_simulators(task):
    learner = GnnLearner(task, recipe_for(task, "gnn", {"copies": 4, "gamma": 0.0}), seed=0)
    simulator, generator = learner.simulator, np.random.default_rng(0)
    learner.valuation = QueueValuation(learner.model.policy.critic, simulator, 0.0, 0.0)
    simulator.reset([0, 1, 2, 3])
    for _ in range(4):
        actions = generator.uniform(-1, 1, (4, task.n_users))
        powers_w = simulator.interface.powers_for(actions)
        debt = np.pad(learner.valuation.slopes().cumsum(-1), [(0, 0), (0, 0), (1, 0)]) if task.has_grace else None
        expected = simulator.rewards_alone(powers_w, powers_w[None], debt)[:, 0, 0]
        np.testing.assert_allclose(learner.rewards(torch.tensor(powers_w)), expected, rtol=1e-4, atol=1e-5)
        simulator.step(actions)


@pytest.mark.parametrize("name", ["cellular-gee-v0", "cellular-served-v0"])
def test_renumbering_the_links_renumbers_the_shipped_networks_powers(name):
    task, order = TASKS[name], np.random.default_rng(0).permutation(60)
    simulator, agent = task.simulator(2), make_policy("gnn", task)
    simulator.reset([0, 1])
    for _ in range(15):
        simulator.step(agent.predict(simulator.observe())[0])
    observations, renumbered = simulator.observe(), simulator.observe()
    for place, shape in task.interface.central_slices.values():
        part = observations[:, place].reshape(-1, *shape)[:, order]
        renumbered[:, place] = (part[:, :, order] if shape[1:2] == (60,) else part).reshape(2, -1)
    np.testing.assert_allclose(agent.predict(renumbered)[0], agent.predict(observations)[0][:, order], atol=1e-2)


@pytest.mark.parametrize(
    ("task", "changes", "message"),
    [
        (TASKS["cellular-gee-team-v0"], {}, 'control="central"'),
        (TASKS["relay-gee-v0"], {}, "one sub-band"),
        (TASKS["d2d-traffic-v0"], {}, "without traffic"),
        (GEE.replace("mine", objective=Objective("mine", lambda net, powers: net.gee(powers))), {}, "built-in one"),
        (GEE, {"gamma": 0.9}, "has none"),
        (GEE, {"power_levels": 4}, "does not take power_levels"),
    ],
)
def test_what_it_cannot_train_is_refused_with_the_reason(task, changes, message):
    with pytest.raises(InputError, match=message):
        recipe_for(task, "gnn", changes)


def test_it_plays_with_or_without_the_neighbour_reports_that_it_does_not_read():
    assert evaluate("gnn", GEE.replace("deaf", neighbours=0), 2).score == evaluate("gnn", GEE, 2).score
