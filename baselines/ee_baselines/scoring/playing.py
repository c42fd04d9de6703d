"""Playing episodes."""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_baselines.policies import Policy, PolicyError, as_policy, make_policy
from ee_baselines.scoring import EPISODES_PER_GROUP
from ee_baselines.scoring.record import SUMS, Record
from ee_baselines.scoring.reference import reference_for
from ee_baselines.scoring.result import Result, summarize
from ee_baselines.seeds import MAX_EPISODES, episode_seeds
from ee_baselines.solvers.game.analysis import deviation_gain
from ee_baselines.tasks import Task, get_task
from ee_gym.errors import InputError, check_integer
from ee_gym.formulas import Array
from ee_gym.limits import MAX_BATCH
from ee_gym.network import RATE_TOLERANCE, Network
from ee_gym.rewards import Outcome
from ee_gym.simulator import Simulator

Progress = Callable[[int, int], object]

MAX_DEVIATION_GAIN = 100.0  # a silent user's gain is infinite, and would be the whole mean
_GAINS_AT_ONCE = 2**22


def evaluate(
    policy: Any,
    task: Any,
    episodes: int = 100,
    seed: int = 0,
    *,
    split: str = "test",
    progress: Progress | None = None,
) -> Result:
    """Score a policy on a task.

    Args:
        policy: a built-in name, an object with SB3's `predict`, or a function from observations to actions.
            It gets batches: one row an episode, or on a per-user task one row for each user of each episode.
        task: a task's name, a `Task`, an environment id, a scenario or a recorded sequence of networks.
        episodes: how many to play.
        seed: picks the set of episodes. All policies meet the same channels under one seed.
        split: `test`, `tune` or `train`; their episodes are disjoint.
        progress: called with (episodes done, episodes in all).
    """
    result = summarize(play(policy, task, episodes, seed, split=split, progress=progress))
    if result.reference_not_converged:
        warnings.warn(
            f"The reference did not converge in {result.reference_not_converged} slots of {result.task}; "
            "its last point sets the scale there.",
            RuntimeWarning,
            stacklevel=2,
        )
    return result


def play(
    policy: Any,
    task: Any,
    episodes: int | range = 100,
    seed: int = 0,
    *,
    split: str = "test",
    progress: Progress | None = None,
    group_size: int = EPISODES_PER_GROUP,
) -> Record:
    """Like `evaluate`, but return the sums of each episode. `episodes` may be a range, to share out the work.

    `group_size` episodes are played side by side. More is faster, but may change a neural network's rounding.
    """
    task = get_task(task)
    if not isinstance(episodes, range):
        episodes = range(check_integer("episodes", episodes, 1, MAX_EPISODES))
    if episodes.step != 1 or not episodes or episodes.start < 0:
        raise InputError(f"episodes must be a count, or a range(first, end) with 0 ≤ first < end, got {episodes}.")
    episode_seeds(split, seed, 1, episodes[-1])  # refuse a bad split or seed before any work
    player = make_policy(policy, task) if isinstance(policy, str) else as_policy(policy)
    records = []
    for group in _groups(task, episodes, check_integer("group_size", group_size, 1, MAX_BATCH)):
        sums = _play_group(player, task, episode_seeds(split, seed, len(group), group.start))
        records.append(Record(task.name, task.objective, split, int(seed), np.array(group), **sums))
        if progress is not None:
            progress(group.stop - episodes.start, len(episodes))
    return Record.join(records)


def _groups(task: Task, episodes: range, usual_size: int) -> Iterator[range]:
    """Cut at multiples of the group size, which for a large network is a divisor of the usual one."""
    gains = task.n_users**2 * task.n_blocks
    divisors = (size for size in range(usual_size, 0, -1) if usual_size % size == 0)
    size = next((size for size in divisors if size * gains <= _GAINS_AT_ONCE), 1)
    for first in range(episodes.start // size * size, episodes.stop, size):
        yield range(max(first, episodes.start), min(first + size, episodes.stop))


def _play_group(policy: Policy, task: Task, seeds: list[int]) -> dict[str, Array]:
    sums = {name: np.zeros(len(seeds)) for name in SUMS}
    for net, outcome, decision_time_s in played_slots(policy, task, task.simulator(len(seeds)), seeds):
        sums["decision_time_s"] += decision_time_s / len(seeds)
        for name, amount in _slot_sums(net, outcome, task.objective).items():
            sums[name] += amount
    return sums


def played_slots(
    policy: Policy, task: Task, simulator: Simulator, seeds: list[int]
) -> Iterator[tuple[Network, Outcome, float]]:
    """Play one episode for each seed, side by side, without the reference.

    Each slot yields the true networks, the outcome, and the seconds that `predict` took for the whole batch.
    """
    simulator.reset(seeds)
    _call_hook(policy, "reseed", seeds, task)
    state = None
    for slot in range(simulator.episode_length):
        net = simulator.network
        observations = simulator.observe() if task.control == "central" else _per_user_rows(simulator.observe_agents())
        if slot == 0:
            _call_hook(policy, "warm_up", observations[:1].copy(), task)
        started = time.perf_counter()
        answer = _ask(policy, task, observations, state, first=slot == 0)
        decision_time_s = time.perf_counter() - started
        actions, state = _check_answer(answer, task, len(observations), slot)
        yield net, simulator.step(actions.reshape(len(seeds), -1)), decision_time_s


def _call_hook(policy: Policy, name: str, argument: Any, task: Task) -> None:
    if callable(hook := getattr(policy, name, None)):
        try:
            hook(argument)
        except Exception as error:
            raise PolicyError(f"The policy's {name} raised {type(error).__name__} on {task.name}: {error}") from error


def _per_user_rows(observations: NDArray[np.float32]) -> NDArray[np.float32]:
    return observations.reshape(-1, observations.shape[-1])


def _slot_sums(net: Network, outcome: Outcome, objective: str) -> dict[str, Any]:
    reference = reference_for(net, objective)
    scored, met = reference.feasible, (outcome.rates >= net.min_rate - RATE_TOLERANCE).all(axis=-1)
    sums = {
        "slots": 1,
        "scored_slots": scored,
        "outage_slots": scored & ~met,
        "unconverged_slots": reference.unconverged,
        "reference": reference.value,
        "earned": outcome.objective * (scored & met),
        "objective": outcome.objective * scored,
        "min_rate": outcome.rates.min(axis=-1) * scored,
    }
    if objective == "own_ee":
        gains = np.minimum(deviation_gain(net, outcome.powers), MAX_DEVIATION_GAIN)
        sums["deviation_gain"] = gains.mean(axis=-1) * scored
    return sums


def _ask(policy: Policy, task: Task, observations: NDArray[np.float32], state: Any, *, first: bool) -> Any:
    episode_start = np.full(len(observations), first)
    try:
        return policy.predict(observations, state=state, episode_start=episode_start, deterministic=True)
    except Exception as error:
        raise PolicyError(
            f"The policy raised {type(error).__name__} on {task.name}, given observations of shape "
            f"{observations.shape}: {error}"
        ) from error


def _check_answer(answer: Any, task: Task, rows: int, slot: int) -> tuple[NDArray[np.float32], Any]:
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise PolicyError(f"The policy's predict must return (actions, state), got {type(answer).__name__}.")
    try:
        actions = np.asarray(answer[0])
    except (TypeError, ValueError, RuntimeError) as error:
        raise PolicyError(f"The policy's actions do not make a NumPy array: {error}") from error
    if actions.dtype.kind not in "fiu":
        found = "None" if answer[0] is None else f"{actions.dtype.name} values"
        raise PolicyError(f"The policy's actions must be real numbers, got {found}.")
    central = task.control == "central"
    shape = (rows, task.n_blocks * (task.n_users if central else 1))
    if actions.shape != shape:
        raise PolicyError(
            f"The policy returned actions of shape {actions.shape}, but {task.name} needs {shape}: it passes a batch "
            f"of observations, one row for each {'episode' if central else 'user of each episode'}."
        )
    if not np.isfinite(actions).all():
        found = "NaN" if np.isnan(actions).any() else "an infinite action"
        raise PolicyError(f"The policy returned {found} in slot {slot} of {task.name}.")
    return np.clip(actions, -1, 1).astype(np.float32), answer[1]
