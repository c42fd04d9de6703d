"""The overview across tasks: which tasks go together, and which policies can be compared on them."""

from collections.abc import Iterator

from ee_baselines import Record
from ee_baselines.scoring.aggregate import interquartile_mean
from ee_train.leaderboard.board import Aggregate, Overview, Row

BEST_RULE = "best rule of each task"

Table = dict[str, dict[str, tuple[Row, Record]]]  # by policy, then task


def overviews(scored: list[tuple[Row, Record]]) -> tuple[Overview, ...]:
    """Aggregate ranked rows, given by task and best first. The game stays out: its scale is no optimum."""
    table: Table = {}
    families: dict[str, str] = {}
    for row, record in scored:
        if row.ranked and not row.cautions and row.deviation_gain is None:
            table.setdefault(row.policy, {})[row.task] = row, record
            families.setdefault(row.task, _family(row))
            if row.kind == "analytic":
                table.setdefault(BEST_RULE, {}).setdefault(row.task, (row, record))
    titles: dict[tuple[str, ...], str] = {}
    for title, tasks in _groups(families, table):
        if len(tasks) > 1:
            titles.setdefault(tasks, title)
    found = (Overview(title, tasks, _aggregates(table, tasks)) for tasks, title in titles.items())
    return tuple(overview for overview in found if overview.rows)


def _family(row: Row) -> str:
    if row.lost_share is not None:
        return "With traffic"
    if row.shortfall is not None:
        return "With a grace period"
    if row.link_rate is not None:
        return "Without rate targets"
    return f"With rate targets, {'central' if row.local is None else 'per user'}"


def _groups(families: dict[str, str], table: Table) -> Iterator[tuple[str, tuple[str, ...]]]:
    yield "All tasks", tuple(families)
    for family in dict.fromkeys(families.values()):
        yield family, tuple(task for task in families if families[task] == family)
    for policy, by_task in table.items():
        if any(row.kind == "user" for row, _ in by_task.values()):
            yield f"The tasks of {policy}", tuple(by_task)


def _aggregates(table: Table, tasks: tuple[str, ...]) -> tuple[Aggregate, ...]:
    rows = [
        Aggregate(policy, by_task[tasks[0]][0].kind, *interquartile_mean([by_task[task][1] for task in tasks]))
        for policy, by_task in table.items()
        if by_task.keys() >= set(tasks)
    ]
    return tuple(sorted(rows, key=lambda row: -round(row.score, 6)))
