"""A page for each task, made from `TASKS` and the published board."""

import math
from pathlib import Path

from ee_baselines import TASKS, Task
from ee_baselines.kinds import GRACE, TRAFFIC, kind_of
from ee_gym.atomic import write_text
from ee_train.cli.render import render
from ee_train.leaderboard import cells
from ee_train.leaderboard.board import published_path, read_board
from ee_train.leaderboard.publish import markdown_table
from ee_train.leaderboard.standing import Standing, standings

_PICTURE_SLOTS = 40
_OBJECTIVES = {
    "gee": "the whole network's bits per Joule",
    "min_ee": "the bits per Joule of the least efficient user",
    "sum_rate": "the sum of the rates",
    "own_ee": "each user's own bits per Joule",
}
_PARTS = {
    "gain": "How strongly a user's signal arrives, against the noise",
    "leak": "How strongly each user disturbs each other",
    "self_leak": "How much a user disturbs itself, as through an imperfect channel estimate",
    "mu": "The gain against noise and interference together: how good the channel is now",
    "last_power": "The power sent in the last slot",
    "last_sinr": "The signal's ratio to interference and noise at the last powers",
    "min_rate": "The rate target",
    "queue": "The bits that wait, by deadline",
    "silent": "How long the user has not sent",
    "arrears": "How far the user is behind its target: 0 is not at all, and at 1 penalties begin",
    "news": "[What its neighbours did](../environments.md#neighbours) in the last slot",
}
_PAGE = """# {task.name}

{task.description}. {control}{solved}

![The last of {slots} slots under {rule}]({task.name}.png)

The picture shows the rule `{rule}`. [Terms](../terms.md) explains the words.

## Make it

```python
from ee_baselines import TASKS, evaluate

task = TASKS["{task.name}"]
env = task.{maker}()
print(evaluate("{rule}", task).score)
```

Its Gymnasium id, for one controller, is `ee_baselines:ee_gym/{task.name}`. {transfer}

## Spaces

{task.n_users} users share {blocks}, for {task.episode_length} slots. {whose} [action](../environments.md#actions) has
the space `{actions}`, from off to full power in dB. The [observation](../environments.md#observations) has
{observations.shape[0]} numbers:

{parts}

## Reward

{reward}

## Scores to beat

{scores}

{caption} The [board](../../train/results/leaderboard.md#{task.name}) has more figures, and each row's command.

## Settings

The environment is [`{task.env}`](../environments.md#{anchor}), with these keywords:

```text
{settings}
```
"""


def write_task_pages(folder: Path) -> list[str]:
    """Write the published tasks' pages and pictures, and return their names, those with most room first."""
    found = standings(read_board(published_path()))
    for standing in found:
        write_text(folder / f"{standing.task}.md", task_page(standing))
        rule = standing.best("analytic").policy
        render(task=standing.task, policy=rule, out=folder / f"{standing.task}.png", slots=_PICTURE_SLOTS)
    return [standing.task for standing in found]


def task_page(standing: Standing) -> str:
    """Return one task's Markdown."""
    task = TASKS[standing.task]
    central, face = task.control == "central", task.interface
    observations, actions = face.spaces(central)
    slices = face.central_slices if central else face.agent_slices
    parts = [
        [f"`{name}`", " × ".join(map(str, shape)) or "1", _PARTS[name]]
        for name, (_, shape) in slices.items()
        if math.prod(shape)
    ]
    headings, lines = cells.task_table(standing.rows)
    changes = ", ".join(f"`{key}={value!r}`" for key, value in task.training_kwargs.items())
    return _PAGE.format(
        task=task,
        control="One controller sees the network and sets every power." if central else "Each user decides alone.",
        solved="" if standing.room else " A rule solves it, so it serves as a sanity check.",
        slots=min(_PICTURE_SLOTS, task.episode_length),
        rule=standing.best("analytic").policy,
        maker="make" if central else "parallel_env",
        transfer=f"These give the problem to train on, which has {changes}." * bool(changes),
        blocks="one band" if task.n_blocks == 1 else f"{task.n_blocks} blocks",
        whose="The" if central else "A user's",
        actions=actions,
        observations=observations,
        parts=markdown_table(["Part", "Shape", "Meaning"], parts),
        reward=_reward(task),
        scores=markdown_table(headings[:3], [line[:3] for line in lines]),
        caption=cells.task_caption(standing.rows),
        anchor=task.env.removeprefix("ee_gym/").lower(),
        settings="\n".join(f"{key} = {value!r}" for key, value in task.env_kwargs.items()),
    )


def _reward(task: Task) -> str:
    if kind_of(task) is TRAFFIC:
        return "Minus the energy spent and the price of the bits that miss their [deadline](../traffic.md#rewards)."
    earned = f"The [reward](../environments.md#rewards) is {_OBJECTIVES[task.objective]}, scaled to about 1"
    if not (task.env_kwargs["min_rate"] or task.env_kwargs.get("rate_fraction")):
        return f"{earned}. There are no rate targets."
    missed = "what passes the [grace period](../grace.md)" if kind_of(task) is GRACE else "the share of a target missed"
    return f"{earned}, less {task.env_kwargs['penalty']:g} times {missed}."
