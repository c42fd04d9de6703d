"""A leaderboard as LaTeX tables, in which users' names stay text."""

import re
import unicodedata

from ee_train import AGENT_DESCRIPTIONS
from ee_train.leaderboard import cells
from ee_train.leaderboard.board import Board, Row
from ee_train.leaderboard.standing import standings
from ee_train.terminal import printable

_NAMED = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless", ">": "textgreater"}
_NAMED |= {"|": "textbar", "`": "textasciigrave", '"': "textquotedbl"}
_ESCAPES = {letter: rf"\{name}{{}}" for letter, name in _NAMED.items()} | {
    letter: rf"\{letter}" for letter in "&%$#_{}"
}
# pdfLaTeX stops at these, which our cautions and users' names contain.
_MATHS = {"−": "-", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "≠": r"\neq", "∞": r"\infty", "√": r"\surd"}
_MATHS |= {letter: f"^{{{value}}}" for letter, value in zip("⁰⁴⁵⁶⁷⁸⁹⁻", "0456789-", strict=True)}
_MATHS |= {
    letter: "\\"
    + (str.title if letter.isupper() else str.lower)(unicodedata.name(letter).split()[-1].replace("MD", "MBD"))
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
}
_ESCAPES |= {letter: rf"\ensuremath{{{command}}}" for letter, command in _MATHS.items()}


def to_latex(board: Board) -> str:
    """Return a table for each task. It needs the packages booktabs, graphicx, and fontenc with T1."""
    parts = [r"% Needs \usepackage{booktabs,graphicx} and \usepackage[T1]{fontenc}. Names not in Latin need LuaLaTeX."]
    for task, rows in standings(board):
        rule = next((row.versus.policy for row in rows if row.versus), None)
        gains = any(row.deviation_gain is not None for row in rows)
        headings = ["Policy", "Score", "95% interval", *["Deviator"] * gains, "Seeds", "Slots"]
        headings += [f"Against {rule}"] * bool(rule) + ["Objective"]
        lines = [" & ".join(map(_text, headings)) + r" \\", r"\midrule"]
        lines += [" & ".join(_cells(row, gains, bool(rule))) + r" \\" for row in rows if not row.error]
        episodes = rows[0].episodes or board.episodes
        caption = f"{task}, {episodes:,} test episodes, seed {board.seed}, ee-gym {board.ee_gym_version}."
        caption += "".join(f" {cells.scale_meaning(row)}" for row in rows[:1] if not row.error)
        caption += " A trained policy's score is the mean over its training seeds. "
        caption += cells.comparability(board)
        parts.append(
            "\n".join(
                [
                    r"\begin{table}[ht]",
                    r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                    rf"\caption{{{_text(caption.strip())}}}",
                    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",  # shrinks, and never grows
                    rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}",
                    r"\toprule",
                    *lines,
                    r"\bottomrule",
                    r"\end{tabular}}",
                    *(rf"\par\smallskip {_text(note)}" for note in _notes(rows)),
                    r"\end{table}",
                ]
            )
        )
    return "\n\n".join(parts) + "\n"


def _notes(rows: list[Row]) -> list[str]:
    """What a reader of the table alone must not miss."""
    notes = [cells.UNRANKED_MEANING] * any(row.local is False for row in rows)
    notes += ["Deviator: what a user gains by its best response."] * any(row.deviation_gain is not None for row in rows)
    notes += ["The objective includes slots in outage, which the score counts as 0."] * any(
        row.outage and row.shortfall is None for row in rows
    )
    for row in rows:
        if row.kind == "learned" and row.training and row.policy in AGENT_DESCRIPTIONS:
            notes.append(f"{row.policy}: {AGENT_DESCRIPTIONS[row.policy]}{cells.actions_scored(row)}.")
        caveats = [*row.cautions, *[f"{cells.ONE_SEED}."] * (len(row.training) == 1), *["failed."] * bool(row.error)]
        notes += [f"{row.policy}: {caveat}" for caveat in caveats]
    return notes


def _cells(row: Row, with_gain: bool, with_difference: bool) -> list[str]:
    shown = cells.figure_cells(cells.row_figures(vars(row)))
    figures = [shown["Score"], shown["95% interval"], *[shown.get("Deviator's gain", "")] * with_gain]
    figures += [str(len(row.training) or ""), cells.training_steps(row)]
    figures += [cells.difference_cell(row.versus)] * with_difference + [cells.objective_cell(row)]
    return [_text(cells.row_label(row)), *(_text(each).replace("-", "$-$").replace("–", "--") for each in figures)]


def _text(text: str) -> str:
    """Braces keep a leading [ or * from the line break before it, and keep hyphens from joining into a dash."""
    escaped = "".join(_ESCAPES.get(letter, letter) for letter in printable(text))
    return re.sub(r"^(?=[\[*])|(?<=[-,'])(?=[-,'])", "{}", escaped)
