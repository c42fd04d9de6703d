"""Playing episodes."""

import contextlib
import dataclasses
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ee_baselines.policies import PolicyError
from ee_baselines.scoring import EPISODES_PER_GROUP
from ee_baselines.scoring.locality import STRETCH_SLOTS, is_local
from ee_baselines.scoring.player import Player, Slot, Turn
from ee_baselines.scoring.record import Record
from ee_baselines.scoring.reference import References
from ee_baselines.scoring.result import Result, summarize
from ee_baselines.scoring.sums import episode_sums, task_cautions
from ee_baselines.scoring.wrapped import Wrapper
from ee_baselines.seeds import MAX_EPISODES, episode_seeds
from ee_baselines.tasks import Task, get_task
from ee_gym.errors import InputError, check_integer
from ee_gym.formulas import Array
from ee_gym.limits import MAX_BATCH
from ee_gym.objectives import Objective, find_objective
from ee_gym.simulator import Simulator

Progress = Callable[[int, int], object]

UNREPEATABLE = (
    "The policy does not repeat its actions on the same episodes. Either it draws random numbers, or it has a memory "
    "that scoring cannot clear, which is then carried into whatever it plays next. Give it a reseed(seeds), or a "
    "reset() that forgets."
)
_ROUNDING = 1e-3  # of a power, and the share of powers that may differ: a GPU does not repeat its last digits


class _BatchLimit(NamedTuple):
    """The most that is played side by side."""

    gains: int
    wrapped_rows: int  # each has a thread

    def episodes(self, player: Player) -> int:
        most = self.gains // max(player.task.n_gains, 1024)
        return min(most, self.wrapped_rows // player.rows_an_episode) if player.wrapper else most


_GROUP, _ONE_BATCH = _BatchLimit(2**22, 512), _BatchLimit(2**25, 2_000)


def evaluate(
    policy: Any,
    task: Any,
    episodes: int = 100,
    seed: int = 0,
    *,
    split: str = "test",
    progress: Progress | None = None,
    wrapper: Wrapper | None = None,
    power_levels: int | None = None,
) -> Result:
    """Score a policy on a task.

    Args:
        policy: the name of a built-in policy or of a shipped agent such as `ppo`, an object with SB3's `predict`, or
            a function from observations to actions.
            It gets batches: one row an episode, or on a per-user task one row for each user of each episode.
        task: a task's name, a `Task`, an environment id, a scenario or a recorded sequence of networks.
        episodes: how many to play.
        seed: picks the set of episodes. All policies meet the same channels under one seed.
        split: `test`, `tune` or `train`; their episodes are disjoint.
        progress: called with (episodes done, episodes in all).
        wrapper: puts the Gymnasium wrappers that the policy was trained behind around one environment. It is called
            for each episode, and on a per-user task for each user's view of it.
        power_levels: the policy answers with one of so many levels. A model's action space tells this by itself.
    """
    record = play(
        policy, task, episodes, seed, split=split, progress=progress, wrapper=wrapper, power_levels=power_levels
    )
    result = summarize(record)
    for caution in result.cautions:
        warnings.warn(caution, stacklevel=2)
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
    wrapper: Wrapper | None = None,
    power_levels: int | None = None,
    group_size: int | None = None,
    probe: bool = True,
    references: References | None = None,
) -> Record:
    """Like `evaluate`, but return the sums of each episode. `episodes` may be a range, to share out the work.

    `group_size` episodes are played side by side. More is faster, but may change a neural network's rounding. By
    default that is 25, or all of them for a user's policy without `reset()`, whose memory could not be cleared.
    `probe=False` leaves out the locality probe. `references` is a dict that carries the reference's solves between
    processes: those in it are used, and the others added.
    """
    task = get_task(task)
    if task.held_out and split != "test":
        task = task.training_task()
    if not isinstance(episodes, range):
        episodes = range(check_integer("episodes", episodes, 1, MAX_EPISODES))
    if episodes.step != 1 or not episodes or episodes.start < 0:
        raise InputError(f"episodes must be a count, or a range(first, end) with 0 ≤ first < end, got {episodes}.")
    episode_seeds(split, seed, 1, episodes[-1])  # refuse a bad split or seed before any work
    player, records = Player(policy, task, wrapper, power_levels), []
    size = EPISODES_PER_GROUP if group_size is None else check_integer("group_size", group_size, 1, MAX_BATCH)
    parts = list(_groups(player, episodes, size))
    as_one = group_size is None and player.may_remember and len(episodes) <= _ONE_BATCH.episodes(player)
    groups = [episodes] if as_one else parts
    probed = max(groups, key=len) if probe and not player.central else None
    objective = find_objective(task.objective)
    stretch: list[Turn] = []
    first_powers_w: list[Array] = []

    def watched(slots: Iterator[Slot], group: range) -> Iterator[Slot]:
        for played, slot in enumerate(slots, start=1):
            if group is groups[0] and played <= STRETCH_SLOTS:
                first_powers_w.append(slot[1].powers.copy())
            if progress is not None and len(parts) > len(groups) and played < task.episode_length:
                progress(len(group) * played // task.episode_length, len(episodes))
            yield slot

    for group in groups:
        seeds, simulator = episode_seeds(split, seed, len(group), group.start), player.simulator(len(group))
        slots = watched(player.slots(simulator, seeds, stretch, STRETCH_SLOTS if group is probed else 0), group)
        places = [slice(part.start - group.start, part.stop - group.start) for part in (parts if as_one else [group])]
        sums = episode_sums(slots, task, simulator, seeds, places, references)
        records.append(Record(task.name, objective.name, split, int(seed), np.array(group), **sums))
        if progress is not None:
            progress(group.stop - episodes.start, len(episodes))
    local, cautions = False if player.central and task.control != "central" else None, player.cautions
    first_seeds = episode_seeds(split, seed, len(groups[0]), episodes.start)
    if player.is_watched and not _repeats(player, first_seeds, first_powers_w):
        cautions += (UNREPEATABLE,)
    record = Record.join(records)
    cautions += task_cautions(record, simulator)
    if probed:  # last, so that it cannot move the score
        try:
            local = is_local(player, stretch, episode_seeds(split, seed, len(probed), probed.start))
        except PolicyError as error:
            local, cautions = (
                False,
                (*cautions, f"The policy counts as not local, since it cannot be replayed. {error}"),
            )
    unit = objective.unit if isinstance(objective, Objective) else None
    return dataclasses.replace(record, local=local, cautions=cautions, tuned_on=player.tuned_on, unit=unit)


def played_slots(policy: Any, task: Task, simulator: Simulator, seeds: list[int]) -> Iterator[Slot]:
    """Play one episode for each seed, side by side, without the reference and the probe.

    Each slot yields the true networks, the outcome, and the seconds that `predict` took for the whole batch.
    """
    return Player(policy, task).slots(simulator, seeds, [])


def _repeats(player: Player, seeds: list[int], powers_w: list[Array]) -> bool:
    """Whether the first slots of some episodes get the same powers again.

    A policy that has no way to be told of new episodes gets them in other places, which shows what it noted only once.
    """
    places = np.roll(range(len(seeds)), player.may_remember and not player.is_told_of_episodes)
    try:
        with contextlib.closing(player.slots(player.simulator(len(seeds)), [seeds[at] for at in places], [])) as slots:
            again = [slot[1].powers for slot in itertools.islice(slots, len(powers_w))]
    except PolicyError:  # as from a memory of another batch's size
        return False
    return bool(np.isclose(again, np.array(powers_w)[:, places], _ROUNDING, 0).mean() > 1 - _ROUNDING)


def _groups(player: Player, episodes: range, usual_size: int) -> Iterator[range]:
    """Cut at multiples of the group size, which for a large network is a divisor of the usual one."""
    most = _GROUP.episodes(player)
    size = next((size for size in range(min(usual_size, most), 0, -1) if usual_size % size == 0), 1)
    for first in range(episodes.start // size * size, episodes.stop, size):
        yield range(max(first, episodes.start), min(first + size, episodes.stop))
