"""A leaderboard as data, and its JSON file."""

import dataclasses
import json
import types
import typing
from collections.abc import Set
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ee_baselines.scoring.figures import FIGURES, UNBOUNDED, Figures, plain_interval
from ee_gym.errors import InputError
from ee_gym.limits import MAX_FILE_BYTES

FORMAT = "ee-gym-leaderboard"
FORMAT_VERSION = 4
PUBLISHED_EPISODES, PUBLISHED_SEED = 800, 0
BEST_RULE = "best rule of each task"  # the stored name of an overview's row
# The keys that a file of an earlier format version lacks. Any file may lack a figure that was added later.
_ADDED_IN_2 = {"overview", "episodes", "local", "cautions"}
_ADDED_IN_3 = {
    "over_seeds",
    "commit",
    "mean_score",
    "mean_interval",
    "source",
    "digest",
    "curve",
    "rule_on_curve",
}
_ADDED_IN_4 = {"tuned_on", "widened_intervals"}

Interval = tuple[float, float]
RowKind = Literal["analytic", "learned", "user"]


@dataclass(frozen=True)
class Training:
    """How one agent was trained, and its test score. `steps` counts slots, `reward_samples` the actions scored.

    Of an agent that is no run folder only the steps are known, if its user stated them, and `seed` is its place in its
    row. `curve` has (steps, score) on tuning episodes, where the best heuristic scores `rule_on_curve`.
    """

    algo: str
    seed: int
    steps: int | None
    reward_samples: int | None
    method: str
    warm_start: str | None
    command: str
    score: float
    source: str | None = None
    digest: str | None = None
    curve: tuple[tuple[int, float], ...] = ()
    rule_on_curve: float | None = None


@dataclass(frozen=True)
class Difference:
    """A row's score minus that of the best heuristic with its observations, on the same episodes, and the interval."""

    policy: str
    difference: float
    interval: Interval


@dataclass(frozen=True)
class OverSeeds(Figures):
    """The means over a row's training seeds. The intervals cover the luck of both the seeds and the episodes."""

    score: float
    interval: Interval
    objective: float | None
    outage: float | None
    decision_time_s: float | None
    deviation_gain: float | None
    versus: Difference | None = None


@dataclass(frozen=True)
class Row(Figures):
    """One policy on one task. A failed row has an `error` and no figures.

    Its figures are those of the first agent in `training`. If there are several, `over_seeds` has their means.
    """

    task: str
    policy: str
    kind: RowKind
    source: str
    command: str
    error: str | None = None
    score: float | None = None
    interval: Interval | None = None
    objective: float | None = None
    unit: str | None = None
    outage: float | None = None
    infeasible_share: float | None = None
    decision_time_s: float | None = None
    deviation_gain: float | None = None
    versus: Difference | None = None
    training: tuple[Training, ...] = ()
    episodes: int | None = None
    local: bool | None = None
    cautions: tuple[str, ...] = ()
    over_seeds: OverSeeds | None = None
    tuned_on: str | None = None

    def as_method(self) -> "Row":
        """Return the row with the means over its seeds for figures, as it is ranked and shown."""
        return dataclasses.replace(self, **vars(self.over_seeds)) if self.over_seeds else self

    @property
    def ranked(self) -> bool:
        """Whether it has a score that compares with the others': on a per-user task, that of a local policy."""
        return self.error is None and self.local is not False


@dataclass(frozen=True)
class Aggregate:
    """A policy's interquartile mean over some tasks, with its interval: of each row's first agent, and of its mean."""

    policy: str
    kind: RowKind
    score: float
    interval: Interval
    mean_score: float | None = None
    mean_interval: Interval | None = None

    def as_method(self) -> "Aggregate":
        """As for a row."""
        if self.mean_score is None or self.mean_interval is None:
            return self
        return dataclasses.replace(self, score=self.mean_score, interval=self.mean_interval)


@dataclass(frozen=True)
class Overview:
    """Some tasks, and the policies that ran on all of them, best first."""

    title: str
    tasks: tuple[str, ...]
    rows: tuple[Aggregate, ...]


@dataclass(frozen=True)
class Board:
    """Rows by task, best first, with all that it takes to compute them again.

    A task may play a share of `episodes`; each row has its own count. Files before format version 4 lack
    `widened_intervals`: theirs are plain bootstrap intervals, which are too narrow for few episodes.
    """

    ee_gym_version: str
    episodes: int
    seed: int
    command: str
    machine: str
    rows: tuple[Row, ...]
    overview: tuple[Overview, ...] = ()
    commit: str | None = None
    widened_intervals: bool = True

    def by_task(self) -> dict[str, list[Row]]:
        """Group the rows, keeping their order."""
        tasks: dict[str, list[Row]] = {}
        for row in self.rows:
            tasks.setdefault(row.task, []).append(row)
        return tasks

    def to_json(self) -> str:
        """Return the text of the JSON file."""
        content = {"format": FORMAT, "format_version": FORMAT_VERSION} | dataclasses.asdict(self, dict_factory=_plain)
        return json.dumps(content, indent=1, allow_nan=False) + "\n"


def _plain(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: plain_interval(value) if value == UNBOUNDED else value for name, value in fields}


def published_path() -> Path:
    """Return the published JSON file: a wheel holds a copy, and a checkout has it in train/results/."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package, package.parent):
        if (path := folder / "results" / "leaderboard.json").is_file():
            return path
    raise InputError("This installation holds no published leaderboard.")


def read_board(path: Path) -> Board:
    """Read a leaderboard's JSON file, or name the file and what is wrong with it."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_FILE_BYTES:,} bytes")
        return _board_from(json.loads(path.read_bytes(), object_pairs_hook=_without_repeats))
    except InputError as error:
        raise InputError(f"{path}: {error}.") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not UTF-8 or UTF-16 text, at byte {error.start}. Save it as UTF-8.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: empty, cut off or not JSON ({error}).") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise InputError(f"{key!r} appears twice in one object")
        content[key] = value
    return content


def _board_from(content: Any) -> Board:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f'not a leaderboard: it lacks "format": "{FORMAT}"')
    version = _typed(int, content.get("format_version"), "format_version")
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(f"it has format version {version}, and this ee-gym reads {FORMAT_VERSION}; upgrade ee-gym")
    absent = set(FIGURES).union(*(_ADDED_IN_2, _ADDED_IN_3, _ADDED_IN_4)[version - 1 :])
    board: Board = _typed(Board, {"widened_intervals": version > 3} | content, "", absent)
    if version == 1:  # all its rows have the board's number of episodes
        rows = tuple(dataclasses.replace(row, episodes=board.episodes) for row in board.rows)
        board = dataclasses.replace(board, rows=rows)
    if board.episodes < 1 or board.seed < 0:
        raise InputError(f"episodes must be at least 1 and seed at least 0, got {board.episodes} and {board.seed}")
    for index, row in enumerate(board.rows):
        if row.error is None and row.score is None:
            raise InputError(f"rows[{index}] has neither a score nor an error")
        if row.episodes is not None and row.episodes < 1:
            raise InputError(f"rows[{index}].episodes must be at least 1, got {row.episodes}")
    return board


def _typed(wanted: Any, value: Any, where: str, absent: Set[str] = frozenset()) -> Any:
    """Build a value of the annotated type `wanted` from parsed JSON. Keys in `absent` may be left to their defaults."""
    origin, parts = typing.get_origin(wanted), typing.get_args(wanted)
    if origin is types.UnionType:
        return None if value is None else _typed(parts[0], value, where, absent)
    if wanted == Interval and value == plain_interval(UNBOUNDED):
        return UNBOUNDED
    if origin is tuple and isinstance(value, list) and (parts[-1] is ... or len(value) == len(parts)):
        kinds = parts[:1] * len(value) if parts[-1] is ... else parts
        return tuple(_typed(kinds[index], item, f"{where}[{index}]", absent) for index, item in enumerate(value))
    if isinstance(wanted, type) and dataclasses.is_dataclass(wanted) and isinstance(value, dict):
        optional = {field.name for field in dataclasses.fields(wanted) if field.default is not dataclasses.MISSING}
        fields = [field for field in dataclasses.fields(wanted) if field.name not in optional & absent - value.keys()]
        places = {field: f"{where}.{field.name}".lstrip(".") for field in fields}
        if missing := [place for field, place in places.items() if field.name not in value]:
            raise InputError(f"{missing[0]} is missing")
        return wanted(
            **{field.name: _typed(field.type, value[field.name], place, absent) for field, place in places.items()}
        )
    if wanted is float and type(value) in (int, float) and abs(value) < 1e308:  # false for NaN
        return float(value)
    if (wanted in (int, str, bool) and type(value) is wanted) or (origin is Literal and value in parts):
        return value
    names: dict[Any, str] = {
        int: "a whole number",
        float: "a finite number",
        str: "text",
        Interval: "a list of two numbers",
    }
    names[bool] = "true or false"
    expected = f"one of {parts}" if origin is Literal else names.get(wanted, "a list" if origin else "an object")
    raise InputError(f"{where} must be {expected}, got {json.dumps(value)[:40]}")
