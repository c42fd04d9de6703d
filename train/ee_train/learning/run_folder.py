"""The record of a training run, run.json, and the names of the files beside it. Reading it needs no PyTorch."""

import dataclasses
import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ee_gym.atomic import write_text
from ee_gym.errors import InputError, check_integer
from ee_train.learning.recipe import recipe_from
from ee_train.learning.settings import Recipe

FORMAT_VERSION = 4  # earlier ones lack later algorithms and settings, whose defaults give their behaviour
RECORD = "run.json"
WEIGHTS = "weights.safetensors"
CHECKPOINT = "checkpoint.safetensors"
CURVE = "curve.png"
TENSORBOARD = "tensorboard"


@dataclass
class Run:
    """What was trained, how, and how far it has come."""

    task: str
    environment: str  # the scenario and its settings, as text
    control: str
    n_users: int
    n_blocks: int
    seed: int
    command: str
    recipe: Recipe
    versions: dict[str, str]
    penalty: float  # now: an outage target moves it
    warm_start: str | None = None  # the policy that the agent imitated first
    stages_done: int = 0
    steps: int = 0  # slots simulated
    episodes_started: int = 0
    cpu_seconds: float = 0.0  # of training, without the scoring for the curve
    curve: list[dict[str, float]] = field(default_factory=list)  # steps, score and outage on tuning seeds
    baselines: dict[str, float] = field(default_factory=dict)  # scores on the curve's episodes
    tune_score: float | None = None  # of the final weights, on more episodes than the curve
    deadline_slots: int = 0  # 0 without traffic
    neighbours: int = 0
    grace_slots: int = 0

    @property
    def finished(self) -> bool:
        """Whether all stages are done and the final weights are scored."""
        return self.tune_score is not None

    @property
    def candidates(self) -> int:
        """The users that a base station chose among, or 0 if the agent was trained on links."""
        found = re.match(r"BaseStations\(.*\bcandidates=(\d+)", self.environment)
        return int(found[1]) if found else 0

    def to_json(self) -> str:
        """Return the text of run.json."""
        return json.dumps({"format_version": FORMAT_VERSION} | dataclasses.asdict(self), indent=1) + "\n"


def observed_parts(interface: Any) -> tuple[int, int, int]:
    """A task's `deadline_slots`, `neighbours` and `grace_slots`, which an agent must meet again."""
    deadline_slots = interface.queue_code.deadline_slots if interface.queue_code else 0
    return deadline_slots, interface.neighbours, interface.grace_slots


def parse_run(text: str | bytes, source: Path) -> Run:
    """Read the text of a record; `source` names it in messages."""
    try:
        fields: dict[str, Any] = json.loads(text)
        version = check_integer("format_version", fields["format_version"], 1)
        if version <= FORMAT_VERSION:
            del fields["format_version"]
            algo = fields["recipe"].pop("algo")
            fields["recipe"] = recipe_from(fields["recipe"], algo)
            return Run(**fields)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{source} is not the record of a training run: {cause}") from error
    raise InputError(f"{source} has format version {version}, and this ee-gym reads {FORMAT_VERSION}: upgrade ee-gym.")


def read_run(folder: Path) -> Run:
    """Read a run folder's record."""
    if not (folder / RECORD).is_file():
        inside = sorted(str(record.parent) for record in folder.glob(f"*/{RECORD}"))
        hint = f" Did you mean {inside[0]}?" if inside else ""
        raise InputError(f"{folder} is not a run folder: it has no {RECORD}.{hint}")
    return parse_run((folder / RECORD).read_bytes(), folder / RECORD)


def write_run(folder: Path, run: Run) -> None:
    """Write a run folder's record."""
    write_text(folder / RECORD, run.to_json())
