"""The actor of `mappo` and `ippo` as plain weights, which play without BenchMARL."""

from typing import Any

import torch
from torch import nn

from ee_gym import Interface
from ee_train.learning.settings.benchmarl import BenchmarlRecipe


class PlainActor(nn.Module):
    """Standardized observations through two tanh layers, to the logits of the levels or to a mean and a spread."""

    mean: torch.Tensor
    spread: torch.Tensor

    def __init__(self, interface: Interface, recipe: BenchmarlRecipe) -> None:
        super().__init__()
        self.observation_space, self._discrete = interface.agent_observation_space, bool(recipe.power_levels)
        self._bound = nn.Hardtanh() if recipe.clip_actions else nn.Tanh()
        (n_inputs,), width = self.observation_space.shape, recipe.width
        self.register_buffer("mean", torch.zeros(n_inputs))
        self.register_buffer("spread", torch.ones(n_inputs))
        actions = interface.agent_action_space
        n_outputs = int(actions.n) if self._discrete else 2 * actions.shape[0]
        hidden = nn.Linear(n_inputs, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh()
        self.layers = nn.Sequential(*hidden, nn.Linear(width, n_outputs))

    @torch.no_grad()
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the likeliest level, or the bounded mean, as BenchMARL's deterministic policy does."""
        outputs = self.layers((torch.tensor(observation) - self.mean) / self.spread)
        return (outputs.argmax(-1) if self._discrete else self._bound(outputs.chunk(2, -1)[0])).numpy(), state
