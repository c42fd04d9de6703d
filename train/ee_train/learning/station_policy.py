"""PPO's network for base stations. Shipped weights depend on every input here, and on their order."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
from torch import Tensor, nn
from torch.nn import functional

from ee_baselines.policies.stations.local import candidate_features, emptying_share
from ee_gym.stations.interface import StationInterface
from ee_train.learning.settings import PpoRecipe

_CANDIDATE_INPUTS = 20
_IMPOSSIBLE = -1e4  # the logit of an empty place


class CandidateFeatures(BaseFeaturesExtractor):
    """A station's observation, followed by what the heuristic `threshold` works out from it for each candidate."""

    def __init__(self, observation_space: Any, interface: StationInterface) -> None:
        super().__init__(observation_space, observation_space.shape[0] + interface.n_candidates * _CANDIDATE_INPUTS)
        self.interface = interface

    def forward(self, observations: Tensor) -> Tensor:
        view = self.interface.station_view(observations.numpy())
        enough = np.log10(np.clip(emptying_share(self.interface, view), 1e-4, 10))
        columns = [view.present[..., None], enough, np.log10(1 + view.sinr) / 3, np.minimum(view.backlog, 2)[..., None]]
        columns += [np.maximum(enough, 0), *candidate_features(self.interface, view).values()]
        of_candidates = np.empty((len(columns), *view.snr.shape), np.float32)
        for row, column in zip(of_candidates, columns, strict=True):
            row[...] = column
        return torch.cat([2 * observations - 1, torch.from_numpy(of_candidates).movedim(0, -1).flatten(1)], -1)


class _Scheduler(nn.Module):
    """What SB3 calls the MLP extractor. Its outputs are the logits of the actions, and the value."""

    latent_dim_pi = latent_dim_vf = 1  # they size SB3's output layers, which StationPolicy replaces

    def __init__(self, interface: StationInterface, n_features: int, width: int) -> None:
        super().__init__()
        self.n_candidates, self.noise_db = interface.n_candidates, 1.0
        self.n_own = n_features - self.n_candidates * _CANDIDATE_INPUTS
        powers = interface.continuous("levels", np.arange(1.0, interface.power_levels or 0)[:, None])[:, 0]
        self.levels_db = torch.tensor(interface.power_range_db * (powers - 1) / (1 - interface.off_action)).float()
        self.read_station, self.read_candidate = nn.Linear(self.n_own, width), nn.Linear(_CANDIDATE_INPUTS, width)
        self.compare, self.weigh = nn.Linear(width, width), nn.Linear(width, width)
        self.choose, self.shortcut = nn.Linear(width, 3), nn.Linear(_CANDIDATE_INPUTS, 3, bias=False)
        for weights in self.choose.weight, self.choose.bias, self.shortcut.weight:
            nn.init.zeros_(weights)
        self.critic = nn.Sequential(*create_mlp(n_features, 1, [64, 64]))

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.critic(features)

    def forward_critic(self, features: Tensor) -> Tensor:
        return self.critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        logits, powers_db = self.choices(features)
        of_levels = (-0.5 * ((self.levels_db - powers_db[..., None]) / self.noise_db).square()).log_softmax(-1)
        return functional.pad((logits[..., None] + of_levels.clamp(min=-30)).flatten(1), (1, 0))

    def choices(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Each candidate's logit against silence, and its power in dB from the budget; both (B, C)."""
        candidates = features[:, self.n_own :].unflatten(1, (self.n_candidates, -1))
        present, enough_db = candidates[..., 0], 10 * candidates[..., 1]
        hidden = (self.read_candidate(candidates) + self.read_station(features[:, : self.n_own])[:, None]).relu()
        hidden = (self.weigh(hidden) + self.compare((hidden * present[..., None]).sum(1))[:, None]).relu()
        logit, wanted, margin = (self.choose(hidden) + self.shortcut(candidates)).unbind(-1)
        wanted_db, cap_db = 10 * wanted - 8, enough_db + 5 + 5 * margin
        powers_db = wanted_db - functional.softplus(wanted_db - cap_db)
        return torch.where(present > 0, 4 * logit + 1, _IMPOSSIBLE), powers_db


class StationPolicy(ActorCriticPolicy):
    """One small network scores every candidate against silence, and gives it a power.

    The power stays under a learned margin above what would empty the candidate's queue. In training, the level is drawn
    from a Gaussian around that power, whose width is set in dB.
    """

    mlp_extractor: Any

    def __init__(self, *args: Any, interface: StationInterface, recipe: PpoRecipe, **kwargs: Any) -> None:
        self.interface, self.recipe = interface, recipe
        kwargs["features_extractor_class"] = CandidateFeatures
        kwargs["features_extractor_kwargs"] = {"interface": interface}
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        self.mlp_extractor = _Scheduler(self.interface, self.features_dim, self.recipe.width)
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), (0.9, 0.99), fused=True)

    def set_noise(self, noise_db: float) -> None:
        """Set the standard deviation of every power."""
        self.mlp_extractor.noise_db = noise_db

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        """The likeliest candidate, and then its nearest level. The likeliest single action would favour silence."""
        if not deterministic:
            return super()._predict(observation)
        scheduler = self.mlp_extractor
        logits, powers_db = scheduler.choices(self.features_extractor(observation.float()))
        logit, place = logits.max(-1)
        level = (scheduler.levels_db - powers_db.gather(1, place[:, None])).abs().argmin(-1)
        return (logit > 0) * (1 + place * len(scheduler.levels_db) + level)
