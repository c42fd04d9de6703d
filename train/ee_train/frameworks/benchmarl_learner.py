"""`--algo mappo` and `--algo ippo`: BenchMARL's own training, one experiment a stage."""

import contextlib
import io
import logging
import tempfile
import warnings
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import torch
from benchmarl.algorithms import IppoConfig, MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from torchrl.modules import MultiAgentMLP

from ee_baselines import Task
from ee_train.frameworks.benchmarl_tasks import BenchmarlTask
from ee_train.frameworks.torchrl_envs import GROUP
from ee_train.learning.checkpoint import load_optimizer, optimizer_tensors
from ee_train.learning.plain_actor import PlainActor
from ee_train.learning.run_folder import Run
from ee_train.learning.settings.benchmarl import BenchmarlRecipe
from ee_train.learning.stages import Stages, interface_for, simulator_overrides, stage_seed


class BenchmarlLearner(Stages[BenchmarlRecipe]):
    """Weights and optimizers are `carried` from stage to stage. The learning rate falls between stages."""

    def __init__(self, task: Task, recipe: BenchmarlRecipe, seed: int) -> None:
        super().__init__(recipe)
        self.task = BenchmarlTask(task, recipe.central_state, True, simulator_overrides(task, recipe))
        self._noise = recipe.first_noise_db / (task.interface.power_range_db / 2)
        torch.manual_seed(seed)
        policy = PlainActor(interface_for(task, recipe), recipe)
        policy.mean, policy.spread = self.task.statistics[GROUP, "observation"]
        self.model = SimpleNamespace(policy=policy, optimizers={}, carried={}, logger=None)
        self.model.set_logger = lambda logger: setattr(self.model, "logger", logger)

    def train_until(self, run: Run, last_step: int, report_steps: Callable[[int], None]) -> None:
        with tempfile.TemporaryDirectory() as folder, _quiet():
            self.experiment = experiment = self._experiment(
                last_step - run.steps, self.learning_rate(run.steps), stage_seed(run), folder
            )
            weights, optimizers = dict(experiment.losses[GROUP].named_parameters()), experiment.optimizers[GROUP]
            if carried := self.model.carried:
                for name, each in weights.items():
                    each.data.copy_(carried[f"weights/{name}"])
                for label, optimizer in optimizers.items():
                    load_optimizer(label, optimizer, carried)
                experiment.collector.update_policy_weights_()
            try:
                experiment.run()
            finally:  # also on an error, whose cause the weights may show
                (actor,) = (module for module in experiment.policy.modules() if isinstance(module, MultiAgentMLP))
                self.model.policy.layers.load_state_dict(actor.get_stateful_net().state_dict())
        self.model.carried = {f"weights/{name}": each.detach() for name, each in weights.items()}
        for label, optimizer in optimizers.items():
            self.model.carried |= optimizer_tensors(label, optimizer)
        report_steps(last_step)

    def _experiment(self, n_slots: int, learning_rate: float, seed: int, folder: str) -> Experiment:
        recipe, config = self.recipe, ExperimentConfig.get_from_yaml()
        settings: dict[str, Any] = {
            "max_n_frames": n_slots,
            "on_policy_n_envs_per_worker": recipe.copies,
            "on_policy_collected_frames_per_batch": self.steps_per_rollout,
            "on_policy_minibatch_size": min(recipe.batch_size, self.steps_per_rollout),
            "on_policy_n_minibatch_iters": recipe.epochs,
            "lr": learning_rate,
            "gamma": recipe.gamma,
        }
        quiet = {
            "evaluation": False,
            "evaluation_episodes": 1,
            "loggers": [],
            "create_json": False,
            "save_folder": folder,
        }
        vars(config).update(settings | quiet)
        algorithm = (MappoConfig if recipe.algo == "mappo" else IppoConfig).get_from_yaml()
        algorithm.clip_epsilon, algorithm.entropy_coef, algorithm.lmbda = (
            recipe.clip_range,
            recipe.entropy,
            recipe.trace,
        )
        algorithm.share_param_critic = not recipe.own_critics
        algorithm.use_tanh_normal = not recipe.clip_actions
        algorithm.scale_mapping = f"biased_softplus_{self._noise:f}"
        model = MlpConfig(num_cells=[recipe.width] * 2, layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)
        return Experiment(self.task, algorithm, model, seed, config)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """BenchMARL draws a progress bar and warns of each batch in which no episode ends, and TorchRL logs its buffers."""
    logger = logging.getLogger("torchrl")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        logger.setLevel(level)
