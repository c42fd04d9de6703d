"""Weights and checkpoints as safetensors files, which hold numbers and text only: loading one runs no code."""

from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from stable_baselines3 import SAC
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from torch import Tensor

from ee_gym.atomic import atomic_path
from ee_gym.errors import InputError
from ee_train.learning.run_folder import Run, parse_run

_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def write_tensors(path: Path, tensors: dict[str, Tensor], metadata: dict[str, str] | None = None) -> None:
    """Write a safetensors file atomically."""
    with atomic_path(path) as draft:
        draft.write_bytes(save({name: each.detach().clone().contiguous() for name, each in tensors.items()}, metadata))


def read_tensors(path: Path) -> tuple[dict[str, Tensor], dict[str, str]]:
    """Return a safetensors file's tensors and metadata."""
    try:
        with safe_open(path, framework="pt") as file:
            names = file.keys()
            return {name: file.get_tensor(name).clone() for name in names}, file.metadata() or {}
    except (OSError, SafetensorError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error


def save_checkpoint(path: Path, model: Any, run: Run) -> None:
    """Write all that training needs to go on, in one file, so that a kill cannot leave parts of different ages."""
    tensors = {f"policy/{name}": each for name, each in model.policy.state_dict().items()}
    for label, optimizer in _optimizers(model).items():
        tensors |= optimizer_tensors(label, optimizer)
    tensors |= {f"carried/{name}": each for name, each in getattr(model, "carried", {}).items()}
    if isinstance(model, OffPolicyAlgorithm):
        buffer: Any = model.replay_buffer
        tensors |= {
            f"replay/{name}": torch.as_tensor(getattr(buffer, name)[: buffer.size()]) for name in _REPLAY_ARRAYS
        }
        tensors["replay/position"] = torch.tensor(buffer.pos)
    if isinstance(model, SAC):
        tensors["log_ent_coef"] = torch.as_tensor(model.log_ent_coef)
    write_tensors(path, tensors, {"run": run.to_json()})


def load_checkpoint(path: Path, model: Any) -> Run:
    """Put a checkpoint into a model built from the same recipe, and return its record."""
    tensors, metadata = read_tensors(path)
    run = parse_run(metadata.get("run", ""), path)
    model.policy.load_state_dict(_under("policy", tensors))
    for label, optimizer in _optimizers(model).items():
        load_optimizer(label, optimizer, tensors)
    if hasattr(model, "carried"):
        model.carried = _under("carried", tensors)
    if isinstance(model, OffPolicyAlgorithm):
        buffer: Any = model.replay_buffer
        size = len(tensors["replay/rewards"])
        for name in _REPLAY_ARRAYS:
            getattr(buffer, name)[:size] = tensors[f"replay/{name}"].numpy()
        buffer.pos, buffer.full = int(tensors["replay/position"]), size == buffer.buffer_size
    if isinstance(model, SAC):
        torch.as_tensor(model.log_ent_coef).data.copy_(tensors["log_ent_coef"])
    return run


def optimizer_tensors(label: str, optimizer: Any) -> dict[str, Tensor]:
    """An optimizer's state, under names that start with `label`."""
    states = optimizer.state_dict()["state"]
    return {f"{label}/{index}/{name}": each for index, state in states.items() for name, each in state.items()}


def load_optimizer(label: str, optimizer: Any, tensors: dict[str, Tensor]) -> None:
    """Undo `optimizer_tensors`."""
    saved = _under(label, tensors)
    state = {int(index): _under(index, saved) for index in {name.partition("/")[0] for name in saved}}
    optimizer.load_state_dict(optimizer.state_dict() | {"state": state})


def _optimizers(model: Any) -> dict[str, Any]:
    if isinstance(model, SAC):
        return {"actor": model.actor.optimizer, "critic": model.critic.optimizer, "entropy": model.ent_coef_optimizer}
    return model.optimizers if hasattr(model, "optimizers") else {"optimizer": model.policy.optimizer}


def _under(prefix: str, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name.partition("/")[2]: each for name, each in tensors.items() if name.startswith(f"{prefix}/")}
