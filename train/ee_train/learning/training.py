"""A whole training run: stages, checkpoints, logs and the learning curve, in one folder."""

import dataclasses
import os
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from ee_baselines import Result, Task, get_task, make_policy, play, policy_names, summarize
from ee_baselines.seeds import MAX_SEED
from ee_gym import __version__
from ee_gym.errors import InputError, check_integer
from ee_gym.settings import Settings
from ee_train.extras import require
from ee_train.learning.agent import Agent
from ee_train.learning.arrears.learner import ArrearsLearner
from ee_train.learning.checkpoint import load_checkpoint, save_checkpoint, write_tensors
from ee_train.learning.curve import draw_curve
from ee_train.learning.gnn.learner import GnnLearner
from ee_train.learning.learner import Learner
from ee_train.learning.per_link.learner import LinkLearner
from ee_train.learning.recipe import recipe_for, recipe_from
from ee_train.learning.run_folder import (
    CHECKPOINT,
    CURVE,
    RECORD,
    TENSORBOARD,
    WEIGHTS,
    Run,
    observed_parts,
    read_run,
    write_run,
)
from ee_train.learning.settings import BenchmarlRecipe, GnnRecipe, PerLinkRecipe, Recipe, VirtualQueueRecipe
from ee_train.learning.stages import Stages
from ee_train.running.progress import Progress

_PACKAGES = ("numpy", "torch", "stable-baselines3", "gymnasium")
_LATER_SETTINGS = ("csi_error", "fading_model", "speed_m_s", "decorrelation_m", "power_model")
_FINAL_EPISODES_FACTOR = 8  # the final score ranks training seeds, so it needs more episodes than the curve
_NOT_ON_THE_CURVE = ("optimum",)  # slow, and all but equal to Algorithm 1


def train(
    task: Any,
    folder: str | os.PathLike[str],
    *,
    algo: str = "ppo",
    seed: int = 0,
    resume: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Run:
    """Train an agent into `folder`, as `ee-gym train` does, and return the run's record.

    Args:
        task: anything that `ee_baselines.get_task` takes.
        folder: the run folder, new or empty unless `resume`.
        algo: "ppo", "ppo-mlp", "sac", "dqn", "mappo", "ippo" or "gnn".
        seed: of the weights, the noise and the episodes.
        resume: go on from the folder's checkpoint, if it has one.
        progress: called with (steps done, steps in all).
        settings: changes to the task's recipe, such as `steps=100_000`.
    """
    task, folder = get_task(task), Path(folder)
    keywords = "".join(f", {name}={value!r}" for name, value in {"algo": algo, "seed": seed, **settings}.items())
    command = f"ee_train.learning.train({task.name!r}, folder{keywords})"
    return carry_out(task, folder, plan_run(task, folder, algo, seed, settings, command, resume), progress)


def plan_run(
    task: Task, folder: Path, algo: str, seed: int, settings: dict[str, Any], command: str, resume: bool
) -> Run:
    """Return the record to start or go on from, having checked that no earlier work would be lost."""
    task = task.training_task()
    seed, interface = check_integer("seed", seed, 0, MAX_SEED), task.interface
    simulator = task.simulator(1)
    environment = f"{simulator.scenario!r}, objective={task.objective}, csi_delay={simulator.csi_delay}"
    environment += "".join(
        f", {name}={value}" for name in ("traffic", "neighbours", "grace_slots") if (value := getattr(interface, name))
    )
    environment += "".join(
        f", {name}={value!r}"
        for name in _LATER_SETTINGS
        if (value := getattr(task.settings, name)) != getattr(Settings, name)
    )
    if (folder / RECORD).exists():
        if not resume:
            raise InputError(f"{folder} already holds a run. Continue it with --resume, or choose another --out.")
        run = read_run(folder)
        stored = dataclasses.asdict(run.recipe)
        recipe_from({name: value for name, value in stored.items() if name != "algo"} | settings, run.recipe.algo)
        stored |= {"task": run.task, "seed": run.seed, "environment": run.environment}
        asked = {"task": task.name, "algo": algo, "seed": seed, "environment": environment} | settings
        for name, value in asked.items():
            if stored.get(name, value) != value:
                raise InputError(f"{folder} was started with {name} = {stored[name]}; it cannot resume with {value}.")
        return run
    if folder.exists() and (not folder.is_dir() or any(not each.name.startswith(".") for each in folder.iterdir())):
        raise InputError(f"{folder} exists and is neither a run folder nor empty. Choose another --out.")
    recipe = recipe_for(task, algo, settings)
    if by_benchmarl := isinstance(recipe, BenchmarlRecipe):
        require("marl", f"Training {algo}")
    packages = _PACKAGES + ("benchmarl", "torchrl") * by_benchmarl
    versions = {"python": platform.python_version(), "ee-gym": __version__} | {name: version(name) for name in packages}
    sizes = interface.n_users, interface.n_blocks
    run = Run(task.name, environment, task.control, *sizes, seed, command, recipe, versions, recipe.penalty)
    run.warm_start = recipe.imitate or None
    run.deadline_slots, run.neighbours, run.grace_slots = observed_parts(interface)
    return run


def carry_out(task: Task, folder: Path, run: Run, progress: Progress | None = None) -> Run:
    """Train until `run` is finished, from the folder's checkpoint if there is one."""
    if run.finished:
        return run
    with _one_thread():
        learner = learner_class(run.recipe)(task.training_task(), run.recipe, run.seed)
        if (folder / CHECKPOINT).exists():
            run = load_checkpoint(folder / CHECKPOINT, learner.model)
        elif run.curve:
            raise InputError(f"{folder} has lost its {CHECKPOINT}, so it cannot resume. Choose another --out.")
        write_run(folder, run)
        logger = Logger(None, [TensorBoardOutputFormat(str(folder / TENSORBOARD))])
        learner.model.set_logger(logger)
        try:
            _train_stages(task, folder, run, learner, progress or (lambda done, total: None))
        finally:
            logger.close()
    (folder / CHECKPOINT).unlink(missing_ok=True)
    return run


def learner_class(recipe: Recipe) -> Any:
    """Return the learner that a recipe is for."""
    if isinstance(recipe, BenchmarlRecipe):
        from ee_train.frameworks.benchmarl_learner import BenchmarlLearner

        return BenchmarlLearner
    own = {VirtualQueueRecipe: ArrearsLearner, PerLinkRecipe: LinkLearner, GnnRecipe: GnnLearner}
    return own.get(type(recipe), Learner)


def _train_stages(task: Task, folder: Path, run: Run, learner: Stages[Any], progress: Progress) -> None:
    model, episodes = learner.model, run.recipe.curve_episodes
    agent, trained_on = Agent(model.policy, run.recipe.power_levels or None), task.training_task()

    def scored(policy: Any, count: int) -> Result:
        return summarize(play(policy, trained_on, count, split="tune", probe=False))

    def score_and_save() -> None:
        result = scored(agent, episodes)
        run.curve.append({"steps": run.steps, "score": result.score, "outage": result.outage})
        model.logger.record("tune/score", result.score)
        model.logger.record("tune/outage", result.outage)
        model.logger.dump(run.steps)
        save_checkpoint(folder / CHECKPOINT, model, run)
        write_tensors(folder / WEIGHTS, model.policy.state_dict())
        write_run(folder, run)

    progress(run.steps, learner.total_steps)
    if not run.curve:
        names = [name for name in policy_names(task) if name not in _NOT_ON_THE_CURVE]
        run.baselines = {name: scored(make_policy(name, trained_on), episodes).score for name in names}
        score_and_save()
    while run.stages_done < learner.n_stages:
        started_s = time.process_time()
        learner.train_stage(run, lambda steps: progress(steps, learner.total_steps))
        run.cpu_seconds += time.process_time() - started_s
        score_and_save()
        draw_curve(folder / CURVE, run)
    write_tensors(folder / WEIGHTS, model.policy.state_dict())  # a kill may have come just after the last checkpoint
    run.tune_score = scored(agent, _FINAL_EPISODES_FACTOR * episodes).score
    write_run(folder, run)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Sums depend on the thread count, and the weights must not; networks this small gain little from threads."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
