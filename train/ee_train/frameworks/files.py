"""Recognizing other frameworks' files, without importing the frameworks."""

import json
import zipfile
from pathlib import Path


def benchmarl_checkpoint_at(path: Path) -> Path | None:
    """Return a BenchMARL checkpoint itself, or the last one of an experiment's folder."""
    if path.is_dir():
        by_frames = {file.stem.removeprefix("checkpoint_"): file for file in path.glob("checkpoints/checkpoint_*.pt")}
        path = by_frames.get(max(filter(str.isdecimal, by_frames), key=int, default=""), path)
    path = path.absolute()
    return path if path.suffix == ".pt" and path.is_file() and (path.parent.parent / "config.pkl").is_file() else None


def sb3_start_time(path: Path) -> int | None:
    """Return when a Stable-Baselines3 file's training began, in ns: the checkpoints of one run share it."""
    try:
        with zipfile.ZipFile(path) as archive:
            return int(json.loads(archive.read("data"))["start_time"]) or None
    except (OSError, zipfile.BadZipFile, KeyError, TypeError, ValueError):
        return None


def zoo_model_in(folder: Path) -> Path | None:
    """Return the final model of an RL Zoo run, which has ENV.zip beside a folder ENV of settings."""
    models = [path for path in folder.glob("*.zip") if path.with_suffix("").is_dir()]
    return models[0] if len(models) == 1 else None
