"""A page for each task, made from `TASKS` and the published board."""

import math
from pathlib import Path

from ee_baselines import TASKS, Task
from ee_gym.atomic import write_text
from ee_train.cli.render import render
from ee_train.leaderboard import cells
from ee_train.leaderboard.board import published_path, read_board
from ee_train.leaderboard.publish import markdown_table
from ee_train.leaderboard.standing import Standing, standings

_PICTURE_SLOTS = 40
_OBJECTIVES = {
    "gee": "the global energy efficiency, which is the whole network's bits per Joule",
    "min_ee": "the energy efficiency of the least efficient user",
    "sum_rate": "the sum of the users' spectral efficiencies",
    "own_ee": "each user's own energy efficiency",
}
_PARTS = {
    "gain": "The signal-to-noise ratio (SNR) of a user's own link at full power",
    "leak": "The cross gains, which say how strongly each user interferes with each other user",
    "self_leak": "The self-interference, which comes for example from channel estimation errors",
    "mu": "The direct gain divided by the noise and the interference from the others' last powers",
    "last_power": "The transmit power in the last slot",
    "last_sinr": "The signal-to-interference-plus-noise ratio (SINR) at the last powers",
    "min_rate": "The rate target",
    "queue": "The bits in the packet queue, by deadline",
    "silent": "The time since the user last transmitted",
    "arrears": "The virtual queue, which is 0 if the user is not behind its target and 1 when penalties begin",
    "news": "[Neighbour reports](../environments.md#neighbour-reports) about the last slot",
}
_STATION_PARTS = {
    "silent": "The time since the station last transmitted",
    "last_share": "The share of its budget that it used in the last slot",
    "waiting": "The number of its users that have data",
    "total_backlog": "The packets that wait for all its users",
    "present": "Whether each place for a candidate holds a user",
    "urgency": "The share of the deadline that a candidate's oldest bits have used, or its virtual queue",
    "backlog": "The packets that wait for each candidate",
    "pace": "The least rate that meets a candidate's deadlines, or its rate target",
    "geometry": "A candidate's SINR without fading, if every station transmits at full power",
    "snr": "A candidate's signal-to-noise ratio (SNR) at full power",
    "sinr": "Its signal-to-interference-plus-noise ratio (SINR) at full power, under the others' last powers",
    "cross_snr": "The cross gain from each neighbouring station to each candidate",
    "neighbour_share": "The share of its budget that each neighbour used in the last slot",
    "neighbour_sinr": "The SINR that the neighbour's user had",
    "neighbour_harm": "This station's cross gain to that user, relative to all else that the user received",
    "neighbour_urgency": "The urgency of the data that the neighbour has left",
    "neighbour_backlog": "The packets that it has left",
}
_LINK_ACTION = """[action](../environments.md#actions) has the space `{}`, and sets the power on a dB scale from off to
the full budget."""
_STATION_ACTION = """[action](../stations.md) has the space `{}`, with an entry for each candidate user. The greatest
entry chooses the user and sets the power, and if all are low, the station sleeps."""
_PAGE = """# {task.name}

{task.description}. {control}{solved}

![The last of {slots} slots under {rule}]({task.name}.png)

The picture shows the baseline `{rule}`. [Terms](../terms.md) explains the vocabulary.

## Make it

```python
from ee_baselines import TASKS, evaluate

task = TASKS["{task.name}"]
env = task.{maker}()
print(evaluate("{rule}", task).score)
```

Its Gymnasium id, for central control, is `ee_baselines:ee_gym/{task.name}`. {transfer}

## Spaces

{task.n_users} users share {blocks}, and an episode has {task.episode_length} slots.
{whose} {action} The [observation](../environments.md#observations) has {observations.shape[0]} numbers:

{parts}

## Reward

{reward}

## Scores to beat

{scores}

{caption} The [leaderboard](../../train/results/leaderboard.md#{task.name}) has more results, and each row's command.

## Settings

The environment is [`{task.env}`](../environments.md#{anchor}), with these keywords:

```text
{settings}
```
"""


def write_task_pages(folder: Path) -> list[str]:
    """Write the published tasks' pages and pictures, and return their names, by falling optimality gap."""
    found = standings(read_board(published_path()))
    for standing in found:
        write_text(folder / f"{standing.task}.md", task_page(standing))
        rule = standing.best("analytic").policy
        render(task=standing.task, policy=rule, out=folder / f"{standing.task}.png", slots=_PICTURE_SLOTS)
    return [standing.task for standing in found]


def task_page(standing: Standing) -> str:
    """Return one task's Markdown."""
    task = TASKS[standing.task]
    central, interface = task.control == "central", task.interface
    agent = "base station" if task.has_stations else "user"
    observations, actions = interface.spaces(central)
    slices = interface.central_slices if central else interface.agent_slices
    parts = [
        [f"`{name}`", " × ".join(map(str, shape)) or "1", (_STATION_PARTS if task.has_stations else _PARTS)[name]]
        for name, (_, shape) in slices.items()
        if math.prod(shape)
    ]
    headings, lines = cells.task_table(standing.rows)
    changes = ", ".join(f"`{key}={value!r}`" for key, value in task.training_kwargs.items())
    return _PAGE.format(
        task=task,
        control="One central controller sets every power."
        if central
        else f"Each {agent} decides from its own observation.",
        solved="" if standing.room else " A baseline leaves little optimality gap, so this task is a sanity check.",
        slots=min(_PICTURE_SLOTS, task.episode_length),
        rule=standing.best("analytic").policy,
        maker="make" if central else "parallel_env",
        transfer=f"Both build the training problem, which has {changes}." * bool(changes),
        blocks="one band" if task.n_blocks == 1 else f"{task.n_blocks} sub-bands",
        whose="The" if central else f"A {agent}'s",
        action=(_STATION_ACTION if task.has_stations else _LINK_ACTION).format(actions),
        observations=observations,
        parts=markdown_table(["Part", "Shape", "Meaning"], parts),
        reward=_reward(task),
        scores=markdown_table(headings[:3], [line[:3] for line in lines]),
        caption=cells.task_caption(standing.rows),
        anchor=task.env.removeprefix("ee_gym/").lower(),
        settings="\n".join(f"{key} = {value!r}" for key, value in task.env_kwargs.items()),
    )


def _reward(task: Task) -> str:
    if task.has_traffic:
        return (
            "The [reward](../traffic.md#rewards) is minus the sum of the energy and a price on the bits that are lost."
        )
    earned = f"The [reward](../environments.md#rewards) is {_OBJECTIVES[task.objective]}, scaled to about 1."
    if not (task.env_kwargs["min_rate"] or task.env_kwargs.get("rate_fraction")):
        return f"{earned} There are no rate targets."
    missed = (
        "overflow of the [virtual queues](../qos.md#an-average-rate-target)"
        if task.has_grace
        else "relative shortfall from the [rate targets](../qos.md#a-target-in-each-slot)"
    )
    return f"{earned} A penalty of {task.env_kwargs['penalty']:g} times the {missed} is subtracted."
