"""Each task in a line: its best heuristic, its best agent, and its optimality gap."""

from typing import NamedTuple

from ee_train.leaderboard.board import Board, Difference, Row

SOLVED_SCORE, SOLVED_DEVIATION_GAIN = 0.95, 0.05
SOLVED_MEANING = (
    f"A task is solved if a heuristic reaches {SOLVED_SCORE:.0%} of the scores of the reference and of the best "
    f"shipped agent, or on the game if no user gains over {SOLVED_DEVIATION_GAIN:.0%} by deviating"
)


class Standing(NamedTuple):
    """One task's rows, best first and each as the mean over its seeds."""

    task: str
    rows: list[Row]

    def best(self, kind: str) -> Row | None:
        """The best ranked row of a kind. On the game, where holding back scores more, the nearest to an equilibrium."""
        rows = [row for row in self.rows if row.ranked and row.kind == kind]
        return min(rows, key=lambda row: round(row.deviation_gain or 0.0, 3), default=None)

    def lead(self, kind: str) -> Difference | None:
        """That row's difference from `best("analytic")`. On the game it has none, being paired with the top score."""
        row, rule = self.best(kind), self.best("analytic")
        return row.versus if row and row.versus and rule and row.versus.policy == rule.policy else None

    @property
    def room(self) -> float:
        """How far the best heuristic is behind the reference, or a better agent. It is 0 if the task is solved."""
        if (rule := self.best("analytic")) is None or rule.score is None:
            return 1.0
        if rule.deviation_gain is not None:
            return rule.deviation_gain * (rule.deviation_gain > SOLVED_DEVIATION_GAIN)
        agent = self.best("learned")
        top = max(1.0, agent.score or 0.0) if agent else 1.0
        return (top - rule.score) * (rule.score < SOLVED_SCORE * top)


def trained_kinds(found: list[Standing]) -> list[str]:
    """The kinds of row that a summary sets against the best heuristic."""
    return [kind for kind in ("learned", "user") if any(each.best(kind) for each in found)]


def standings(board: Board) -> list[Standing]:
    """Return the tasks, those with the largest optimality gap first."""
    found = (Standing(task, [row.as_method() for row in rows]) for task, rows in board.by_task().items())
    return sorted(found, key=lambda standing: -standing.room)
