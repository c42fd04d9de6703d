"""Stable-Baselines3 policies for the recipes."""

import math
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, FlattenExtractor, create_mlp
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from ee_train.learning.settings.sb3 import PpoRecipe, Sb3Recipe
from ee_train.learning.shared_weights import SharedWeightsActor
from ee_train.learning.station_policy import StationPolicy


class Standardize(BaseFeaturesExtractor):
    """Shift and scale an MLP's input. Both are fixed before training and saved with the weights."""

    mean: Tensor
    scale: Tensor

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space, observation_space.shape[0])
        self.register_buffer("mean", torch.zeros(self.features_dim))
        self.register_buffer("scale", torch.ones(self.features_dim))

    def fit(self, observations: Tensor) -> None:
        """Take the moments of a sample (B, D). The floor is for entries that are constant in it."""
        self.mean.copy_(observations.mean(0))
        self.scale.copy_(observations.std(0).clamp(min=0.1))

    def forward(self, observations: Tensor) -> Tensor:
        return (observations - self.mean) / self.scale


class _ActorAndCritic(nn.Module):
    """What SB3 calls the MLP extractor, with the mean action and the value as its two outputs."""

    latent_dim_pi = latent_dim_vf = 1  # they size SB3's output layers, which PowerPolicy replaces

    def __init__(self, actor: nn.Module, critic: nn.Module | None) -> None:
        super().__init__()
        self.actor, self.critic = actor, critic

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        return self.actor(features)

    def forward_critic(self, features: Tensor) -> Tensor:
        return torch.zeros(len(features), 1) if self.critic is None else self.critic(features)


class PowerPolicy(ActorCriticPolicy):
    """PPO's Gaussian policy, with the recipe's network and with noise that is set in dB instead of learned."""

    def __init__(self, *args: Any, interface: Any, central: bool, recipe: PpoRecipe, **kwargs: Any) -> None:
        self.interface, self.central, self.recipe = interface, central, recipe
        kwargs["features_extractor_class"] = Standardize if recipe.network == "mlp" else FlattenExtractor
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        recipe, n_actions = self.recipe, math.prod(self.action_space.shape or ())
        actor: nn.Module
        if recipe.network == "shared":
            actor = SharedWeightsActor(
                self.interface, self.central, recipe.width, recipe.rounds, recipe.tracking_passes
            )
        else:
            actor = nn.Sequential(*create_mlp(self.features_dim, n_actions, [recipe.width] * 2))
            self.init_weights(actor[-1], gain=0.01)
        critic = None
        if recipe.actions_per_slot == 1:
            critic = nn.Sequential(*create_mlp(self.features_dim, 1, [recipe.width] * 2))
        self.mlp_extractor = _ActorAndCritic(actor, critic)  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.zeros(n_actions), requires_grad=False)
        self.set_noise(recipe.first_noise_db)
        self.optimizer = torch.optim.Adam(self.mlp_extractor.parameters(), lr_schedule(1), (0.9, 0.99), fused=True)

    def set_noise(self, noise_db: float) -> None:
        """Set the standard deviation of every power."""
        self.log_std.fill_(_log_std(noise_db, self.interface))

    def mean_actions(self, observations: Tensor) -> Tensor:
        """Map (B, D) to (B, A)."""
        return self.mlp_extractor.forward_actor(self.features_extractor(observations))

    def log_density(self, actions: Tensor, means: Tensor) -> Tensor:
        """Return ln π, up to a constant, of G actions (B, G, A) about each of the means (B, A); shape (B, G)."""
        return -0.5 * ((actions - means[:, None]) * (-self.log_std).exp()).square().sum(-1)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        """As in SB3, but G actions an observation, (B, G, A), cost one pass through the network."""
        if actions.ndim == 2:
            return super().evaluate_actions(obs, actions)
        return torch.zeros(len(obs)), self.log_density(actions, self.mean_actions(obs)), self.log_std.sum()


def _log_std(noise_db: float, interface: Any) -> float:
    return math.log((1 - interface.off_action) * noise_db / interface.power_range_db)


def policy_arguments(recipe: Sb3Recipe, interface: Any, central: bool) -> tuple[type[BasePolicy], dict[str, Any]]:
    """Return the `policy` and `policy_kwargs` that SB3's algorithms take."""
    if not isinstance(recipe, PpoRecipe):
        return SACPolicy if recipe.algo == "sac" else DQNPolicy, {
            "net_arch": [recipe.width] * 2,
            "features_extractor_class": Standardize,
        }
    if recipe.algo == "ppo-mlp":
        log_std = _log_std(recipe.first_noise_db, interface)
        return ActorCriticPolicy, {"net_arch": [recipe.width] * 2, "log_std_init": log_std}
    if recipe.network == "candidates":
        return StationPolicy, {"interface": interface, "recipe": recipe}
    if recipe.power_levels:
        return ActorCriticPolicy, {
            "net_arch": [recipe.width] * 2,
            "features_extractor_class": Standardize,
            "activation_fn": nn.ReLU,
        }
    return PowerPolicy, {"interface": interface, "central": central, "recipe": recipe}
