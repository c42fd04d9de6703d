"""Recipes: every setting of a training run, read from TOML files."""

import dataclasses
import tomllib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ee_baselines import TASKS, Task
from ee_baselines.policies.catalog import playable_name
from ee_gym.errors import InputError, check_choice, check_integer, check_number
from ee_gym.limits import MAX_BATCH, MAX_POWER_LEVELS
from ee_train.entries.changes import split_changed_name

BENCHMARL_ALGORITHMS = ("mappo", "ippo")
ALGORITHMS = ("ppo", "ppo-mlp", "sac", "dqn", *BENCHMARL_ALGORITHMS)
PER_LINK_NETWORKS = ("gated", "scheduler")
NETWORKS = ("shared", "mlp", "arrears", *PER_LINK_NETWORKS)
ARREARS_LEVELS_DB = (-38, -30, -24, -18, -12, -6, 0)  # from full power; the network "arrears" picks one, or silence
FOLDER = Path(__file__).parent / "recipes"


@dataclass(frozen=True)
class Recipe:
    """The settings of one algorithm on one task. recipes/default.toml explains each."""

    algo: str
    steps: int
    stages: int
    copies: int
    episode_length: int
    forfeit_outage: bool
    penalty: float
    outage_target: float
    penalty_rate: float
    network: str
    width: int
    gamma: float
    learning_rate: float
    batch_size: int
    curve_episodes: int
    # PPO only
    rounds: int = 1
    tracking_passes: int = 0
    actions_per_slot: int = 1
    rollout_slots: int = 1
    epochs: int = 1
    clip_range: float = 0.2
    first_noise_db: float = 1.0
    last_noise_db: float = 1.0
    trace: float = 0.95
    entropy: float = 0.0
    twins: int = 1
    lookahead: int = 0
    actor_rate_share: float = 1.0
    imitate: str = ""
    imitation_share: float = 0.1
    # SAC and DQN only
    buffer_size: int = 1
    gradient_steps: int = 1
    # Not for PPO's own networks
    power_levels: int = 0
    difference_rewards: bool = False
    credit: str = "team"
    interference_price: float = 0.0
    # MAPPO and IPPO only
    clip_actions: bool = False
    # MAPPO only
    central_state: bool = False
    own_critics: bool = False
    # The network "arrears" only
    memory: bool = False
    recurrent_units: int = 0
    knock_from: float = 1.0

    def __post_init__(self) -> None:
        check_choice("algorithm", self.algo, ALGORITHMS)
        check_choice("network", self.network, NETWORKS)
        for name, (low, high) in _WHOLE_NUMBERS.items():
            check_integer(name, getattr(self, name), low, high)
        for name in (
            "learning_rate",
            "clip_range",
            "first_noise_db",
            "last_noise_db",
            "penalty_rate",
            "actor_rate_share",
        ):
            check_number(name, getattr(self, name), 0, above=True)
        check_number("penalty", self.penalty, 0)
        check_number("gamma", self.gamma, 0, 1)
        check_number("outage_target", self.outage_target, 0, 1)
        check_number("entropy", self.entropy, 0)
        check_number("imitation_share", self.imitation_share, 0, 1)
        if self.imitate and not (
            self.network == "gated" or (self.network, self.imitate) == ("scheduler", "max-weight")
        ):
            raise InputError(
                'The network "gated" can imitate any built-in policy, and "scheduler" max-weight: or set imitate = "".'
            )
        if check_integer("lookahead", self.lookahead, 0, 2) and self.network != "scheduler":
            raise InputError('Only the network "scheduler" can look ahead: set lookahead = 0.')
        if self.copies % check_integer("twins", self.twins, 1):
            raise InputError(f"copies = {self.copies} must be a multiple of twins = {self.twins}.")
        check_number("knock_from", self.knock_from, 0, 1)
        check_number("trace", self.trace, 0, 1)
        for name in ("forfeit_outage", "difference_rewards", "clip_actions", "central_state", "own_critics", "memory"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, got {getattr(self, name)!r}.")
        if (self.central_state or self.own_critics) and self.algo != "mappo":
            raise InputError("central_state and own_critics are settings of MAPPO's critic.")
        if self.clip_actions and (self.algo not in BENCHMARL_ALGORITHMS or self.power_levels):
            raise InputError(
                "clip_actions is a setting of MAPPO and IPPO without power_levels: set clip_actions = false, "
                "or for those two power_levels = 0."
            )
        if self.power_levels != 0 or self.algo == "dqn":
            takes_levels = self.algo in ("dqn", *BENCHMARL_ALGORITHMS) or (
                self.algo,
                self.network,
                self.actions_per_slot,
            ) == ("ppo", "mlp", 1)
            check_integer("power_levels", self.power_levels, *((2, MAX_POWER_LEVELS) if takes_levels else (0, 0)))
        if self.algo in BENCHMARL_ALGORITHMS and (self.forfeit_outage or self.outage_target):
            raise InputError(f"{self.algo.upper()} takes neither forfeit_outage nor an outage_target.")
        if self.difference_rewards and (self.forfeit_outage or self.outage_target):
            raise InputError("difference_rewards go with neither forfeit_outage nor an outage_target.")
        if check_choice("credit", self.credit, ("team", "own", "interference")) != "team" and (
            self.difference_rewards or self.network != "mlp"
        ):
            raise InputError(f'credit = "{self.credit}" needs network = "mlp" and difference_rewards = false.')
        if check_number("interference_price", self.interference_price, 0) and self.credit != "interference":
            raise InputError('interference_price has no effect without credit = "interference".')
        if self.outage_target and not self.penalty:
            raise InputError("An outage_target adapts the penalty by factors, so penalty must start above 0.")
        if self.algo != "ppo" and (self.network != "mlp" or self.actions_per_slot > 1):
            raise InputError(f'{self.algo.upper()} needs network = "mlp" and actions_per_slot = 1.')
        if self.network in PER_LINK_NETWORKS:
            if self.actions_per_slot % 2 or self.outage_target or self.difference_rewards:
                raise InputError(
                    f'network = "{self.network}" needs an even actions_per_slot, '
                    "and takes neither an outage_target nor difference_rewards."
                )
        elif self.actions_per_slot > 1 and (self.gamma or self.actions_per_slot % 2):
            raise InputError("Several actions a slot come in mirrored pairs and need gamma = 0: give an even number.")

    @property
    def only_imitates(self) -> bool:
        """Whether the actor takes no policy-gradient step."""
        return bool(self.imitate) and self.imitation_share == 1

    @property
    def tries_per_slot(self) -> int:
        """The actions of an agent that are scored on each training slot."""
        return len(ARREARS_LEVELS_DB) + 1 if self.network == "arrears" else self.actions_per_slot

    def check_fits(self, task: Task) -> None:
        """Refuse a task that these settings cannot train on."""
        if self.imitate:
            playable_name(self.imitate, task)
        face, per_user = task.interface, task.control == "per_user"
        by_contribution = not face.traffic and self.network == "gated"
        refusals = {
            'for base stations, choose the network "mlp"': task.has_stations and self.network != "mlp",
            "DQN is for per-user tasks of one block": self.algo == "dqn" and not (per_user and face.n_blocks == 1),
            "MAPPO and IPPO are for per-user tasks": self.algo in BENCHMARL_ALGORITHMS and not per_user,
            "the recipe's power_levels need one block": self.power_levels and face.n_blocks > 1,
            f"only DQN, MAPPO, IPPO and PPO's MLP train on levels, with power_levels = {face.power_levels}": (
                face.power_levels not in (None, self.power_levels)
            ),
            'with traffic, choose the network "gated", "scheduler" or "mlp"': face.traffic and self.network == "shared",
            'the network "arrears" needs a grace, and a team on one block with neighbours': self.network == "arrears"
            and not _suits_arrears(task),
            'the network "shared" does not read the arrears': self.network == "shared" and task.has_grace,
            "with traffic there is no outage for an outage_target": face.traffic and self.outage_target,
            'the network "scheduler" needs traffic and central control': self.network == "scheduler"
            and (per_user or not face.traffic),
            "difference_rewards are for per-user tasks": self.difference_rewards and not per_user,
            'without traffic, the network "gated" needs gamma = 0': by_contribution and self.gamma,
            'without traffic, the network "gated" is for gee and sum_rate without rate targets only': by_contribution
            and (task.objective not in ("gee", "sum_rate") or task.has_targets),
        }
        for reason, holds in refusals.items():
            if holds:
                raise InputError(f"This {self.algo} recipe cannot train on {task.name}: {reason}.")

    def method(self) -> str:
        """Say what sets this recipe apart from the stock algorithm with an MLP on the environment's reward."""
        parts = self._arrears_method() if self.network == "arrears" else []
        if self.network == "shared":
            parts.append(
                f"weights shared over users and blocks, which refine fractional power control in {self.rounds} "
                f"round{'s' * (self.rounds > 1)} with inputs from the SINR formula on the observed channel"
            )
        if self.network == "shared" and self.tracking_passes:
            passes = "passes" if self.tracking_passes > 1 else "pass"
            parts.append(f"{self.tracking_passes} target-tracking {passes} with a learned margin")
        if self.network in PER_LINK_NETWORKS:
            parts.append(f"one network for all links, with running means as its memory, {_CHOICES[self.network]}")
        if self.actions_per_slot > 1:
            parts.append(f"{self.actions_per_slot} actions scored on each training slot, their mean as the baseline")
        if self.network in PER_LINK_NETWORKS and not self.only_imitates:
            parts.append("a likelihood ratio and a credit for each link")
        if self.network in PER_LINK_NETWORKS and self.gamma:
            parts.append(f"a critic that sees all links, and learns from {self.twins} copies of each episode")
        if self.lookahead:
            parts.append("when playing, the cost and the critic choose among the schedules of nearby weights")
        if self.power_levels:
            parts.append(f"{self.power_levels} power levels")
        if self.difference_rewards:
            parts.append("each link is paid what it adds to the team's reward")
        if self.credit != "team":
            priced = ", and for the bits that its interference takes from others" * (self.credit == "interference")
            parts.append(f"each agent answers for its own users and energy{priced}")
        if self.algo in BENCHMARL_ALGORITHMS:
            parts.append("trained by BenchMARL, one MLP for all users on standardized observations")
        if self.clip_actions:
            parts.append("actions clipped, not squashed")
        if self.own_critics:
            parts.append("a critic for each user")
        if self.forfeit_outage:
            parts.append("no reward for the objective in outage")
        if self.outage_target:
            parts.append(f"penalty adapted to {100 * self.outage_target:g}% outage")
        if self.algo == "ppo" and self.network != "arrears" and not self.power_levels:
            parts.append("scheduled action noise")
        name = "Stock PPO (MlpPolicy)" if self.algo == "ppo-mlp" else self.algo.upper()
        if self.only_imitates:
            name = f"Imitation of {self.imitate}, without a policy-gradient step, and a critic"
        elif self.network == "arrears":
            name = "Policy gradient"
        return "; ".join([f"{name} with gamma = {self.gamma:g}", *parts]) + "."

    def _arrears_method(self) -> list[str]:
        kept = ["the slot's number and running means"] * self.memory + ["a GRU"] * bool(self.recurrent_units)
        value = "a learned value" if self.gamma else "a cubic potential"
        return [
            f"one network for all links picks one of {self.tries_per_slot} power levels",
            *([f"its memory is {', and '.join(kept)}"] if kept else []),
            *([f"a silent link knocks above {self.knock_from:g} of its grace"] if self.knock_from < 1 else []),
            f"every level of every link is scored by the team's reward less {value} of the arrears",
            "one step of Muon on each batch, which is PPO with nothing to clip",
        ]


def _suits_arrears(task: Task) -> bool:
    is_team = task.control == "per_user" and task.objective != "own_ee"
    return is_team and task.has_grace and task.has_neighbours and task.n_blocks == 1


_CHOICES = {
    "gated": "chooses whether to send and corrects fractional power control, from inputs that use the SINR formula",
    "scheduler": "passes messages between the links and corrects the weights in the search of max-weight",
}
_ARREARS_ONLY = ("memory", "recurrent_units", "knock_from")
_NOT_FOR_BENCHMARL = (
    "penalty_rate",
    "rounds",
    "tracking_passes",
    "last_noise_db",
    "twins",
    "actor_rate_share",
    "imitation_share",
    "buffer_size",
    "gradient_steps",
)
_NOT_FOR_ARREARS = (
    *_NOT_FOR_BENCHMARL,
    "episode_length",
    "epochs",
    "batch_size",
    "clip_range",
    "first_noise_db",
    "actions_per_slot",
    "outage_target",
    "forfeit_outage",
    "difference_rewards",
)
_WHOLE_NUMBERS = {
    "steps": (1, 10**12),
    "stages": (1, 10**6),
    "copies": (1, MAX_BATCH),
    "episode_length": (0, 10**9),
    "width": (1, 4096),
    "batch_size": (2, 2**24),
    "curve_episodes": (2, 10**6),
    "recurrent_units": (0, 4096),
    "rounds": (1, 100),
    "tracking_passes": (0, 1000),
    "actions_per_slot": (1, 4096),
    "rollout_slots": (1, 10**6),
    "epochs": (1, 1000),
    "buffer_size": (1, 10**9),
    "gradient_steps": (1, 10**6),
}


def load_recipe(task_name: str, algo: str, changes: dict[str, Any], kinds: Sequence[str] = ()) -> Recipe:
    """Return the default recipe, overridden by those of `kinds`, by the task's own and then by `changes`."""
    check_choice("algorithm", algo, ALGORITHMS)
    files = [FOLDER / f"{name}.toml" for name in ("default", *kinds)]
    files += [file for file in FOLDER.glob("*-v*.toml") if file.stem == task_name]
    settings: dict[str, Any] = {}
    for file in files:
        settings |= _read_tables(file).get(algo, {})
    recipe = recipe_from(settings | changes, algo)
    harmless = recipe_from({name: value for name, value in settings.items() if name not in _ARREARS_ONLY}, algo)
    unread = _unread(recipe, has_traffic="traffic" in kinds)
    if ignored := [name for name in unread if name in changes and getattr(recipe, name) != getattr(harmless, name)]:
        warnings.warn(  # no error: a program may give the same settings to every task
            f'{algo.upper()} with the network "{recipe.network}" has no use for {", ".join(ignored)} on this task: '
            "that is ignored.",
            stacklevel=2,
        )
    return recipe


def _unread(recipe: Recipe, has_traffic: bool) -> tuple[str, ...]:
    if recipe.network == "arrears":
        return _NOT_FOR_ARREARS
    if recipe.algo in BENCHMARL_ALGORITHMS:
        return _ARREARS_ONLY + _NOT_FOR_BENCHMARL + ("penalty",) * has_traffic
    return _ARREARS_ONLY


def recipe_for(task: Task, algo: str, changes: dict[str, Any]) -> Recipe:
    """Return the recipe that trains on `task`, with `changes`."""
    scored = {"penalty": task.simulator(1).penalty} if task.has_grace else {}  # with a grace the score counts it
    named = TASKS.get(
        split_changed_name(task.name)[0], task
    )  # under --set, a task keeps its recipe while that suits it
    is_alike = (kinds_of(named), named.control, named.objective) == (kinds_of(task), task.control, task.objective)
    recipe = load_recipe((named if is_alike else task).name, algo, scored | changes, kinds_of(task))
    recipe.check_fits(task)
    return recipe


def kinds_of(task: Task) -> list[str]:
    """The recipes for a whole kind of task that apply to this one."""
    if task.has_stations:
        common = ["traffic" if task.has_traffic else "grace", "stations"]
        return common + [f"stations-{common[0]}"] * (task.control == "per_user" and task.n_blocks == 1)
    if task.interface.traffic:
        return ["traffic", *(["traffic-central"] if task.control == "central" else [])]
    if task.has_grace:
        return ["grace", *(["grace-neighbours"] if _suits_arrears(task) else [])]
    by_contribution = task.control == "per_user" and task.objective in ("gee", "sum_rate")
    return ["neighbours"] if task.interface.neighbours and by_contribution and not task.has_targets else []


def read_settings(path: Path, algo: str) -> dict[str, Any]:
    """Return the settings that a user's recipe file gives for `algo`."""
    check_choice("algorithm", algo, ALGORITHMS)
    tables = _read_tables(path)
    if algo not in tables:
        raise InputError(f"{path} has no [{algo}] table.")
    return tables[algo]


def recipe_from(settings: dict[str, Any], algo: str) -> Recipe:
    """Build a recipe, naming any setting that does not exist."""
    names = [field.name for field in dataclasses.fields(Recipe) if field.name != "algo"]
    for name in settings:
        check_choice("recipe setting", name, names)
    return Recipe(algo=algo, **settings)


def _read_tables(path: Path) -> dict[str, dict[str, Any]]:
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"Cannot read the recipe {path}: {error}") from error
    for name, table in tables.items():
        if name not in ALGORITHMS or not isinstance(table, dict):
            raise InputError(
                f"{path}: settings belong in a table such as [ppo] or [sac], but it has {name!r} at the top."
            )
    return tables
