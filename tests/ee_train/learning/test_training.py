import dataclasses
import json
import warnings

import numpy as np
import pytest

from ee_baselines import TASKS, evaluate, get_task
from ee_gym import InputError
from ee_train.agents import shipped_runs

torch = pytest.importorskip("torch")
pytest.importorskip("stable_baselines3")

from stable_baselines3.common.logger import Logger  # noqa: E402
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator  # noqa: E402

from ee_train.learning import load_agent, train  # noqa: E402
from ee_train.learning.learner import Learner  # noqa: E402
from ee_train.learning.recipe import load_recipe, recipe_for  # noqa: E402
from ee_train.learning.training import learner_class, plan_run  # noqa: E402

TINY = {"steps": 192, "stages": 3, "copies": 16, "batch_size": 8, "rollout_slots": 1, "curve_episodes": 2}
VARIANTS = {
    "grouped": {"outage_target": 0.05},
    "stock": {"network": "mlp", "actions_per_slot": 1, "gamma": 0.5, "episode_length": 3},
    "sac": {"algo": "sac", "buffer_size": 400},
}


def short(name):
    return get_task(name).replace(name, episode_length=4)


def weights(folder):
    return (folder / "weights.safetensors").read_bytes()


def interrupt_after(steps):
    def progress(done, total):
        if done > steps:
            raise KeyboardInterrupt

    return progress


@pytest.fixture
def _no_pictures(monkeypatch):
    monkeypatch.setattr("ee_train.learning.training.draw_curve", lambda path, run: None)


@pytest.mark.usefixtures("_no_pictures")
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_same_seed_trains_the_same_weights_even_if_interrupted(variant, tmp_path):
    task, settings = short("mimo-team-v0"), TINY | VARIANTS[variant]
    whole = train(task, tmp_path / "whole", seed=3, **settings)
    train(task, tmp_path / "other", seed=4, **settings)
    with pytest.raises(KeyboardInterrupt):
        train(task, tmp_path / "cut", seed=3, progress=interrupt_after(150), **settings)
    assert json.loads((tmp_path / "cut/run.json").read_text())["steps"] == 128
    seen = []
    resumed = train(task, tmp_path / "cut", seed=3, resume=True, progress=lambda done, _: seen.append(done), **settings)
    assert (seen[0], seen[-1]) == (128, 192)
    assert weights(tmp_path / "cut") == weights(tmp_path / "whole") != weights(tmp_path / "other")
    assert dataclasses.replace(resumed, cpu_seconds=0) == dataclasses.replace(whole, cpu_seconds=0)
    reloaded = evaluate(load_agent(tmp_path / "whole", task), task, 16, split="tune")
    assert reloaded.score == whole.tune_score


def test_brief_training_gains_clearly_and_leaves_logs_and_a_curve(tmp_path):
    task = short("mimo-fair-v0")
    run = train(task, tmp_path, steps=15_000, stages=1, curve_episodes=10)
    untrained, trained = (point["score"] for point in run.curve)
    assert trained > untrained + 0.1
    assert run.baselines["algorithm1"] > 0.99 > run.baselines["max-power"]
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert [each.value for each in events.Scalars("tune/score")] == pytest.approx([untrained, trained])
    assert events.Scalars("train/policy_gradient_loss")


def trained_for_one_stage(task, folder, algo="ppo", **settings):
    run = plan_run(task, folder, algo, 0, TINY | {"stages": 1} | settings, "", resume=False)
    learner = learner_class(run.recipe)(task, run.recipe, 0)
    learner.model.set_logger(Logger(None, []))
    before = torch.nn.utils.parameters_to_vector(learner.model.policy.parameters())
    learner.train_stage(run, lambda steps: None)
    return run, torch.nn.utils.parameters_to_vector(learner.model.policy.parameters()) - before


@pytest.mark.parametrize("algo", ["ppo", "sac"])
@pytest.mark.parametrize("name", TASKS)
def test_every_task_survives_a_short_run(name, algo, tmp_path):
    settings = {"buffer_size": 400} if algo == "sac" else {}
    with warnings.catch_warnings(action="ignore"):  # not every learner has a batch_size
        _, change = trained_for_one_stage(TASKS[name], tmp_path, algo, **settings)
    assert change.isfinite().all()
    assert change.any()


@pytest.mark.parametrize(
    "changes", [{"n_users": 1}, {"rate_fraction": 0.0}, {"rate_fraction": 0.9}, {"max_power_dbm": -40}], ids=str
)
@pytest.mark.parametrize("name", ["mimo-gee-v0", "relay-team-v0"])
def test_extreme_networks_train_without_nan(name, changes, tmp_path):
    _, change = trained_for_one_stage(get_task(name).replace("extreme", **changes), tmp_path)
    assert change.isfinite().all()


def test_the_lagrangian_penalty_follows_the_outage(tmp_path):
    hard, easy = (get_task("mimo-gee-v0").replace("mine", rate_fraction=share) for share in (0.5, 0.0))
    settings = {"outage_target": 0.05, "penalty": 1.0}
    assert trained_for_one_stage(hard, tmp_path, **settings)[0].penalty > 1.5
    assert trained_for_one_stage(easy, tmp_path, **settings)[0].penalty < 1 / 1.5
    assert trained_for_one_stage(hard, tmp_path, penalty=1.0)[0].penalty == 1.0


def test_divergence_is_reported(tmp_path):
    with pytest.raises(InputError, match="diverged"):
        trained_for_one_stage(TASKS["mimo-gee-v0"], tmp_path, learning_rate=1e30)


@pytest.mark.usefixtures("_no_pictures")
def test_recorded_networks_train_with_the_default_recipe(tmp_path):
    simulator = get_task("mimo-gee-v0").simulator(6)
    simulator.reset(list(range(6)))
    run = train(simulator.network, tmp_path, **TINY)
    assert run.steps == 192
    assert (
        evaluate(load_agent(tmp_path, simulator.network), simulator.network, 16, split="tune").score == run.tune_score
    )
    assert np.isfinite(run.tune_score)


def test_a_recording_that_starts_at_its_first_slot_is_trained_on_whole():
    simulator = get_task("mimo-gee-v0").simulator(30)
    simulator.reset(list(range(30)))
    task, recipe = get_task(simulator.network), load_recipe("", "ppo", TINY)
    assert Learner(task, recipe, 0).env.simulator.episode_length == 10
    assert Learner(task.replace("in order", random_start=False), recipe, 0).env.simulator.episode_length == 30


@pytest.mark.usefixtures("_no_pictures")
def test_earlier_work_is_never_overwritten(tmp_path):
    task = short("mimo-gee-v0")
    with pytest.raises(KeyboardInterrupt):
        train(task, tmp_path / "run", progress=interrupt_after(70), **TINY)
    before = weights(tmp_path / "run")
    for arguments, message in [
        ({}, "--resume"),
        ({"resume": True, "seed": 1}, "seed = 0"),
        ({"resume": True, "algo": "sac"}, "algo = ppo"),
        ({"resume": True, "steps": 500}, "steps = 192"),
        ({"resume": True, "stepz": 500}, "Did you mean 'steps'"),
    ]:
        with pytest.raises(InputError, match=message):
            train(task, tmp_path / "run", **arguments)
    with pytest.raises(InputError, match="neither a run folder nor empty"):
        train(task, tmp_path)
    (tmp_path / "run/checkpoint.safetensors").unlink()
    with pytest.raises(InputError, match="lost its checkpoint"):
        train(task, tmp_path / "run", resume=True)
    assert weights(tmp_path / "run") == before


def test_each_learner_has_its_own_settings_only():
    wanted = {"mimo-gee-v0": "tracking_passes", "d2d-traffic-v0": "twins", "cellular-served-team-v0": "knock_from"}
    for name, own in wanted.items():
        assert vars(recipe_for(TASKS[name], "ppo", {})).keys() & {*wanted.values(), "buffer_size"} == {own}


def test_a_recipe_file_with_every_released_setting_gives_the_same_recipe():
    for name in ("d2d-traffic-team-v0", "cellular-served-team-v0", "mimo-team-v0"):
        stored = json.loads((shipped_runs(name)[0] / "run.json").read_text())["recipe"]
        algo = stored.pop("algo")
        with warnings.catch_warnings(action="error"):
            assert recipe_for(TASKS[name], algo, stored) == recipe_for(TASKS[name], algo, {})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["d2d-traffic-v0", "mimo-gee-v0"])
@pytest.mark.parametrize("off", [False, None, ""])
def test_imitation_may_be_switched_off_with_any_false_value(name, off):
    assert not recipe_for(TASKS[name], "ppo", {"imitate": off}).imitate
