"""The agent for targets with a grace period."""

import numpy as np
import pytest

from ee_baselines import TASKS, evaluate
from ee_gym import InputError

torch = pytest.importorskip("torch")

from ee_train.learning import load_agent, train  # noqa: E402
from ee_train.learning.arrears.critic import Critic, QueueTransition  # noqa: E402
from ee_train.learning.muon import orthogonalized  # noqa: E402
from ee_train.learning.recipe import recipe_for  # noqa: E402

SMALL = TASKS["cellular-served-team-v0"].replace(
    "small", n_users=8, n_cells=4, episode_length=16, grace_slots=4, neighbours=2
)
QUICK = {"stages": 2, "curve_episodes": 2, "rollout_slots": 1, "width": 16}


def test_it_learns_to_serve_and_stays_local(tmp_path):
    run = train(SMALL, tmp_path, steps=4000, **QUICK)
    result = evaluate(load_agent(tmp_path, SMALL), SMALL, 8, split="tune")
    assert result.score > max(0.0, run.curve[0]["score"] + 2, evaluate("pricing", SMALL, 8, split="tune").score)
    assert (result.local, result.cautions) == (True, ())
    with pytest.raises(InputError, match="grace_slots=4"):
        load_agent(tmp_path, SMALL.replace("hard", grace_slots=0))


@pytest.mark.parametrize("changes", [{"recurrent_units": 4}, {"gamma": 0.0, "memory": False, "knock_from": 1.0}])
def test_an_interrupted_run_says_so_and_resumes_to_the_same_weights(changes, tmp_path):
    def interrupt(done, total):
        if done > 0.7 * total:
            raise KeyboardInterrupt

    settings = QUICK | changes | {"steps": 400}
    train(SMALL, tmp_path / "whole", **settings)
    with pytest.raises(KeyboardInterrupt):
        train(SMALL, tmp_path / "broken", progress=interrupt, **settings)
    with pytest.warns(UserWarning, match="is unfinished: its weights have had 200 of 400 slots"):
        evaluate(load_agent(tmp_path / "broken", SMALL), SMALL, 1)
    train(SMALL, tmp_path / "broken", resume=True, **settings)
    assert len({(tmp_path / name / "weights.safetensors").read_bytes() for name in ("whole", "broken")}) == 1


def test_the_recipes_penalty_is_the_one_trained_on(tmp_path):
    for penalty in (5.0, 50.0):
        train(SMALL, tmp_path / str(penalty), steps=160, penalty=penalty, **QUICK)
    assert len({file.read_bytes() for file in tmp_path.glob("*/weights.safetensors")}) == 2


def test_the_penalty_is_by_default_the_one_that_is_scored(tmp_path):
    train(SMALL.replace("small", penalty=0.5), tmp_path / "task", steps=160, **QUICK)
    train(SMALL, tmp_path / "recipe", steps=160, penalty=0.5, **QUICK)
    assert len({file.read_bytes() for file in tmp_path.glob("*/weights.safetensors")}) == 1
    assert train(SMALL, tmp_path / "recipe", resume=True).recipe.penalty == 0.5


@pytest.mark.filterwarnings("error")
def test_another_network_takes_the_memory_switched_off_but_not_on():
    assert recipe_for(SMALL, "ppo", {"network": "mlp", "memory": False, "knock_from": 1.0}).network == "mlp"
    with pytest.warns(UserWarning, match="has no use for memory"):
        recipe_for(SMALL, "ppo", {"network": "mlp", "memory": True})


@pytest.mark.parametrize(
    "change",
    [
        {"outage_target": 0.05},
        {"episode_length": 5},
        {"difference_rewards": True},
        {"batch_size": 7},
        {"first_noise_db": 30.0},
        {"rounds": 9},
        {"penalty_rate": 0.9},
    ],
)
def test_a_setting_that_it_ignores_gets_a_warning(change):
    with pytest.warns(UserWarning, match=f"has no use for {next(iter(change))}"):
        recipe_for(SMALL, "ppo", change)


def test_the_critic_learns_the_chance_of_ruin_of_a_random_walk():
    """From bin x of 20, a fair walk reaches 20 before 0 with chance x/20."""
    torch.manual_seed(0)
    critic, place, inputs = Critic(), torch.randint(1, 20, (1, 400)), torch.zeros(1, 400, 11)
    optimizer, true = torch.optim.Adam(critic.parameters(), 0.02), torch.ones(1, 400, dtype=torch.bool)
    for _ in range(150):
        aftermaths = []
        for _ in range(12):
            passed, paid_up = place == 20, place == 0
            place = torch.where(passed | paid_up, torch.randint(1, 20, place.shape), place)
            chance = critic(inputs[:, :1]).sigmoid().detach().ravel()[place]
            aftermaths.append(QueueTransition(inputs, place, chance, true, passed, paid_up, ~true))
            place = place + 2 * torch.randint(2, place.shape) - 1
        optimizer.zero_grad()
        critic.loss(aftermaths, 1.0, 0.9).backward()
        optimizer.step()
    learned = critic(inputs[0, 0]).sigmoid().detach().numpy()
    assert learned[1:] == pytest.approx(np.arange(1, 20) / 20, abs=0.08)


@pytest.mark.parametrize("shape", [(6, 20), (20, 6)])
def test_muons_step_keeps_the_singular_vectors_and_levels_their_values(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    middle = (left.T @ orthogonalized(matrix) @ right.T).numpy()
    assert middle - np.diag(middle.diagonal()) == pytest.approx(0, abs=1e-4)
    assert middle.diagonal() == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("algo", ["ppo", "ppo-mlp"])
def test_any_other_task_with_a_grace_trains_too(algo, tmp_path):
    task = TASKS["mimo-gee-v0"].replace("central", grace_slots=3, episode_length=8)
    assert train(task, tmp_path, algo=algo, steps=64, copies=4, rollout_slots=8, stages=1, curve_episodes=2).finished
