"""Recognizing other frameworks' files, without importing the frameworks."""

import json
import zipfile
from pathlib import Path
from typing import NamedTuple


def benchmarl_checkpoint_at(path: Path) -> Path | None:
    """Return a BenchMARL checkpoint itself, or the last one of an experiment's folder."""
    if path.is_dir():
        by_frames = {file.stem.removeprefix("checkpoint_"): file for file in path.glob("checkpoints/checkpoint_*.pt")}
        path = by_frames.get(max(filter(str.isdecimal, by_frames), key=int, default=""), path)
    path = path.absolute()
    return path if path.suffix == ".pt" and path.is_file() and (path.parent.parent / "config.pkl").is_file() else None


class Sb3Training(NamedTuple):
    """What a Stable-Baselines3 file says of the call of `learn` that it was saved in or after.

    Attributes:
        start_time_ns: the checkpoints of one call share it.
        planned_steps: where that call was to end, in SB3's steps.
        updates: those of all calls so far; None if this one was cut short, or `target_kl` lets their number vary.
    """

    start_time_ns: int | None
    seed: int | None
    planned_steps: int | None
    updates: int | None


def sb3_training(path: Path) -> Sb3Training | None:
    """Read it without unpickling; None if this is no such file."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        start, planned = data["start_time"] or None, data.get("_total_timesteps")
        is_whole = isinstance(planned, int) and data["num_timesteps"] >= planned and not data.get("target_kl")
        values = (start, data.get("seed"), planned, data.get("_n_updates") if is_whole else None)
    except (OSError, zipfile.BadZipFile, KeyError, TypeError, ValueError):
        return None
    return Sb3Training(*(value if isinstance(value, int) else None for value in values))


def weights_file_at(path: Path) -> Path | None:
    """Return a saved agent's file: the path itself, or the one that an RL Zoo or BenchMARL folder plays."""
    if path.is_dir():
        return zoo_model_in(path) or benchmarl_checkpoint_at(path)
    return path if path.is_file() else None


def zoo_model_in(folder: Path) -> Path | None:
    """Return the final model of an RL Zoo run, which has ENV.zip beside a folder ENV of settings."""
    models = [path for path in folder.glob("*.zip") if path.with_suffix("").is_dir()]
    return models[0] if len(models) == 1 else None
