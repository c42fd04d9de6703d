"""The overview across tasks: which tasks go together, and which policies can be compared on them."""

from collections.abc import Iterator

from ee_baselines import Record, interquartile_mean
from ee_baselines.kinds import kind_with
from ee_train import LOOKAHEAD, SHIPPED_AGENT
from ee_train.leaderboard.board import BEST_RULE, Aggregate, Overview, Row, RowKind

ScoredRows = dict[tuple[RowKind, str], dict[str, tuple[Row, list[Record]]]]  # by kind and policy, then task


def overviews(scored: list[tuple[Row, list[Record]]]) -> tuple[Overview, ...]:
    """Aggregate ranked rows, given by task and best first. The game stays out: its scale is no optimum."""
    table: ScoredRows = {}
    families: dict[str, str] = {}
    for row, records in scored:
        if row.ranked and not row.cautions and row.deviation_gain is None:
            policy = SHIPPED_AGENT if (row.kind, row.policy) == ("learned", LOOKAHEAD) else row.policy
            table.setdefault((row.kind, policy), {})[row.task] = row, records
            control = "central" if row.local is None else "per user"
            families.setdefault(row.task, kind_with(row).title.format(control=control))
            if row.kind == "analytic":
                table.setdefault((row.kind, BEST_RULE), {}).setdefault(row.task, (row, records))
    titles: dict[tuple[str, ...], str] = {}
    for title, tasks in _groups(families, table):
        if len(tasks) > 1:
            titles.setdefault(tasks, title)
    found = (Overview(title, tasks, _aggregates(table, tasks)) for tasks, title in titles.items())
    return tuple(overview for overview in found if overview.rows)


def _groups(families: dict[str, str], table: ScoredRows) -> Iterator[tuple[str, tuple[str, ...]]]:
    yield "All tasks", tuple(families)
    for family in dict.fromkeys(families.values()):
        yield family, tuple(task for task in families if families[task] == family)
    for (row_kind, policy), by_task in table.items():
        if row_kind == "user" or policy == "mappo":
            yield f"The tasks of {policy}", tuple(by_task)


def _aggregates(table: ScoredRows, tasks: tuple[str, ...]) -> tuple[Aggregate, ...]:
    found = []
    for (row_kind, policy), by_task in table.items():
        if by_task.keys() >= set(tasks):
            rows, methods = zip(*(by_task[task] for task in tasks), strict=True)
            name = policy if policy == BEST_RULE else " / ".join(dict.fromkeys(row.policy for row in rows))
            of_first_seeds = interquartile_mean([records[0] for records in methods])
            found.append(Aggregate(name, row_kind, *of_first_seeds, *interquartile_mean(methods)))
    return tuple(sorted(found, key=lambda row: -round(row.as_method().score, 6)))
