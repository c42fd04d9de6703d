import csv
import io
import json
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from ee_baselines.scoring.encodings import _HOW_TO_CONVERT
from ee_gym import InputError
from ee_train.leaderboard import check, plots, publish
from ee_train.leaderboard.board import Aggregate, Overview, published_path, read_board
from ee_train.leaderboard.cells import task_table
from ee_train.leaderboard.latex import to_latex
from ee_train.leaderboard.standing import Standing
from ee_train.leaderboard.terminal import print_board

SAMPLE = Path(__file__).with_name("leaderboard_v1.json")
RELEASED = SAMPLE.with_name("leaderboard_released.json")  # one task of the board that version 0.1.0 published
NAMES = ["<b>x</b>", "a|b", "=1+1", "[bold]y[/bold]", "*a* `b` [c](d) &amp; \\|", "$x^$", '@"q",', "功率"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def board():
    return read_board(SAMPLE)


@pytest.fixture
def odd_names(board):
    rows = [replace(board.rows[1], policy=name, kind="user", command=f"ee-gym evaluate {name}") for name in NAMES]
    failed = replace(rows[0], policy="two\nlines\x1b[31m", score=None, error="<script>alert(1)</script>")
    overview = Overview(NAMES[0], tuple(NAMES), tuple(Aggregate(name, "user", 0.5, (0.4, 0.6)) for name in NAMES))
    return replace(board, rows=(*rows, failed), overview=(overview,))


def test_names_stay_text_in_html_which_loads_nothing(odd_names):
    page = Page(publish.to_html(odd_names))
    assert set(NAMES) <= set(page.texts)
    assert not page.tags & {"b", "script", "link"}
    assert {link.split("/")[0].split("-")[0] for link in page.links} == {"#task", "#policies", "#cite", "data:image"}


def test_names_stay_text_in_rendered_markdown(odd_names):
    page = Page(MarkdownIt("commonmark").enable("table").render(publish.to_markdown(odd_names)))
    assert {*NAMES, *(f"ee-gym evaluate {name}" for name in NAMES), r"two\nlines\x1b[31m"} <= set(page.texts)
    assert not page.tags & {"b", "script", "a", "em"}


def test_names_stay_text_in_csv_and_numbers_stay_numbers(odd_names):
    rows = list(csv.DictReader(io.StringIO(publish.to_csv(odd_names))))
    assert [row["policy"] for row in rows[:-1]] == [f"'{name}" if name[0] in "=@" else name for name in NAMES]
    assert (rows[0]["difference"], rows[0]["training_steps"], rows[-1]["score"]) == ("-0.25", "3000000", "")


def test_names_stay_text_in_the_terminal(odd_names, capsys):
    print_board(odd_names)
    printed = capsys.readouterr().out
    assert all(name in printed for name in NAMES)
    assert "\x1b[31m" not in printed


@pytest.mark.parametrize("name", ["algorithm2-margin", "runs/" + "long" * 12])
def test_no_figure_is_split_on_a_narrow_terminal(board, name, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    print_board(replace(board, rows=(replace(board.rows[0], policy=name),)))
    assert "0.750 0.700–0.800 312 Mbit/J 12.5% 2.5 µs 1.0%" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("columns", [50, 80])
def test_a_narrow_terminal_splits_a_table_and_no_figure(columns, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", str(columns))
    published = read_board(published_path())
    rows = published.by_task()["cellular-served-team-v0"]
    print_board(replace(published, rows=tuple(rows), overview=()))
    printed = capsys.readouterr().out
    headings, lines = task_table([row.as_method() for row in rows])
    assert all(cell in printed for line in lines for cell in line[1:])
    assert set(" ".join(headings).split()) <= set(printed.split())


def test_the_files_hold_the_board(odd_names, tmp_path):
    publish.write_board(odd_names, tmp_path)
    assert read_board(tmp_path / "leaderboard.json") == odd_names
    assert (tmp_path / "leaderboard.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("render", [publish.to_markdown, publish.to_html])
def test_a_learned_row_tells_its_whole_story(board, render):
    text = render(board)
    figures = ["0.450–0.550", "1 Mbit/J", "25.0%", "1.5 ms", "2.5 µs", "4.0%", "3M", "96M", "0.400 (seed 0)"]
    words = ["-0.250 (-0.300 to -0.200) against algorithm2", "warm start: fractional", "Stock PPO."]
    commands = [board.rows[1].command, board.rows[1].training[1].command]
    assert [part for part in figures + words + commands if part not in text] == []


def test_a_task_is_not_solved_while_an_agent_is_far_above_the_reference(board):
    heuristic, agent = (replace(row, deviation_gain=None, score=1.0) for row in board.rows)
    gaps = [Standing("open", [replace(agent, score=score), heuristic]).room for score in (0.9, 1.04, 1.2)]
    assert gaps == pytest.approx([0, 0, 0.2])


def test_the_headline_has_the_unsolved_tasks(board):
    rule, agent = (replace(row, task="open", deviation_gain=None) for row in board.rows)
    central, stock = replace(rule, policy="wmmse", score=0.9, local=False), replace(agent, policy="ppo-mlp", score=0.1)
    lines = publish.to_headline(replace(board, rows=(*board.rows, central, rule, agent, stock))).splitlines()
    line = "| `open` | `algorithm2` 0.750 (312 Mbit/J) | `ppo` 0.500 (1 Mbit/J) | -0.250 (-0.300 to -0.200) |"
    assert lines[2:-1] == [line, ""]
    assert "--episodes 800" in lines[-1]  # this board has 100
    assert "`ppo` 0.500 (1 Mbit/J, a deviator gains 4.0%)" in publish.to_headline(board)


def test_names_stay_text_in_latex(odd_names):
    names = [line.partition(" & 0.500")[0] for line in to_latex(odd_names).splitlines() if " & 0.500" in line]
    assert names == [
        r"\textless{}b\textgreater{}x\textless{}/b\textgreater{}",
        r"a\textbar{}b",
        "=1+1",
        "{}[bold]y[/bold]",
        r"{}*a* \textasciigrave{}b\textasciigrave{} [c](d) \&amp; \textbackslash{}\textbar{}",
        r"\$x\textasciicircum{}\$",
        r"@\textquotedbl{}q\textquotedbl{},",
        "功率",
    ]


def test_the_board_of_the_first_release_opens_whole():
    stored = json.loads(RELEASED.read_text())
    board = read_board(RELEASED)
    for before, now in zip(stored["rows"], json.loads(board.to_json())["rows"], strict=True):
        now["training"] = [
            {key: run[key] for key in old} for run, old in zip(now["training"], before["training"], strict=True)
        ]
        assert now.items() >= (before | {"episodes": 800, "local": None}).items()
    assert all("0.986" in render(board) for render in (publish.to_markdown, publish.to_html, to_latex))
    probed = replace(board, rows=tuple(replace(row, local=True) for row in board.rows))
    assert check.drift(list(board.rows), probed) == []
    assert len(check.drift(list(probed.rows), board)) == len(board.rows)


@pytest.mark.parametrize(
    ("figures", "shown", "hidden"),
    [
        (
            {"delivered_bit_per_j": 1.5e8, "lost_share": 0.034, "mean_delay_s": 0.0081},
            ["150 Mbit/J", "3.4%", "8.1 ms", "a proven bound"],
            "12.5%",
        ),
        (
            {"link_rate": 1.684, "served_share": 0.225},
            ["1.68", "22.5%", "a score can exceed 1", "more than 0.01 bit/s/Hz"],
            "12.5%",
        ),
        ({"episodes": 25}, ["12.5%", "The task plays 25 episodes", "unless it says otherwise"], "Links served"),
    ],
)
def test_every_format_has_the_figures_that_apply(board, figures, shown, hidden, capsys):
    board = replace(board, rows=(replace(board.rows[0], deviation_gain=None, **figures),))
    print_board(board)
    for text in (" ".join(capsys.readouterr().out.split()), publish.to_markdown(board), publish.to_html(board)):
        assert [part for part in shown if part not in text] == []
        assert hidden not in text
    (line,) = csv.DictReader(io.StringIO(publish.to_csv(board)))
    assert {name: float(line[name]) for name in figures} == figures


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_reader_takes_files_as_windows_saves_them(board, encoding):
    Path("saved.json").write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert read_board(Path("saved.json")) == board


def test_the_reader_does_not_guess_a_code_page():
    Path("saved.json").write_text(SAMPLE.read_text().replace("made-up", "Zoë's"), encoding="cp1252")
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_board(Path("saved.json"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 5', "upgrade ee-gym"),
        ("ee-gym-leaderboard", "other", "not a leaderboard"),
        ('"score": 0.75', '"score": NaN', r"rows\[0\].score must be a finite number"),
        ('"score": 0.75', '"score": "0,75"', r"rows\[0\].score must be a finite number"),
        ('"score": 0.75', '"score": null', "neither a score nor an error"),
        ('"score": 0.75', '"score": 0.75, "score": 1', "twice"),
        ('"outage": 0.25,', "", r"rows\[1\].outage is missing"),
        ("[0.7, 0.8]", "[0.7]", "two numbers"),
        ('"episodes": 100', '"episodes": true', "whole number"),
        ('"episodes": 100', '"episodes": 0', "at least 1"),
        ('"analytic"', '"guessed"', "one of"),
        (" ]\n}", "", "cut off"),
    ],
)
def test_the_reader_names_the_file_and_the_fault(old, new, cause):
    Path("bad.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"bad\.json: .*{cause}"):
        read_board(Path("bad.json"))


@pytest.mark.parametrize(
    "change",
    [
        {"score": 0.502},
        {"objective": 999700.0 * 1.002},
        {"outage": 0.252},
        {"interval": (0.45, 0.56)},
        {"deviation_gain": None},
        {"training": ()},
        {"error": "raised"},
    ],
)
def test_drift_is_any_figure_past_the_tolerance_but_not_time(board, change):
    first, second = board.rows
    nudged = replace(first, score=0.7505, objective=first.objective * 1.0005, decision_time_s=1.0)
    lines = check.drift(list(board.rows), replace(board, rows=(nudged, replace(second, **change))))
    assert lines
    assert all(line.startswith("mimo-game-v0 ppo: ") for line in lines)


def test_a_sample_covers_the_tasks_and_never_a_users_code(board):
    rows = [replace(board.rows[0], task=f"task{i}", policy=f"policy{j}") for i in range(4) for j in range(5)]
    own = [replace(rows[0], kind="user"), replace(rows[0], task="module:task")]
    board = replace(board, rows=(*rows, *own))
    assert check.rows_to_check(board, None, 0) == rows
    samples = [check.rows_to_check(board, 4, seed) for seed in (0, 0, 1)]
    assert all(len({row.task for row in sample}) == 4 for sample in samples)
    assert samples[0] == samples[1] != samples[2]


def test_check_passes_on_a_true_board_and_recomputes_instead_of_reusing(ee_gym_command):
    made = ee_gym_command("leaderboard", "--task", "mimo-team-v0", "--jobs", 1, "--episodes", 2, "--seed", 5, "--json")
    content = json.loads(made.out)
    content["rows"] = [row for row in content["rows"] if row["kind"] == "analytic"]
    Path("board.json").write_text(json.dumps(content))
    passed = ee_gym_command("leaderboard", "--check", "--against", "board.json", "--jobs", 1)
    assert passed.status == 0
    assert "Reusing" not in passed.err

    content["rows"][0]["score"] += 0.005
    content["rows"][1]["policy"] = "removed"
    content["rows"][2]["task"] = "removed-v0"
    Path("board.json").write_text(json.dumps(content))
    failed = ee_gym_command("leaderboard", "--check", "--against", "board.json", "--jobs", 1)
    assert failed.status == 1
    assert failed.out.count("Drift: ") == 3


def test_signs_and_greek_letters_become_commands_that_pdflatex_knows(board, tmp_path):
    row = replace(board.rows[1], policy="λ≤10⁻³ Σ", cautions=(_HOW_TO_CONVERT,))
    text = to_latex(replace(board, rows=(row,)))
    assert r"from \ensuremath{-}1" in text
    assert max(map(ord, text)) < 256
    if shutil.which("pdflatex"):
        preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\usepackage[T1]{fontenc}\begin{document}"
        (tmp_path / "paper.tex").write_text(f"{preamble}\n{text}\\end{{document}}", encoding="utf-8")
        subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, capture_output=True)


def test_learning_curves_side_by_side_share_their_scale_and_explain_their_lines(monkeypatch):
    published = read_board(published_path())
    rows = published.by_task()["d2d-traffic-team-v0"]
    monkeypatch.setattr(plots, "_svg", lambda figure: repr(figure.axes[0].get_ylim()).encode())
    scales = [svg for _, svg in plots.curves_svgs(rows)]
    assert len(scales) > 1 == len(set(scales))
    assert "another height in each plot" in publish.to_html(replace(published, rows=tuple(rows)))


def test_a_board_of_one_episode_has_no_intervals_and_opens_again(ee_gym_command):
    words = ["--task", "mimo-gee-v0", "--no-built-in", "--policy", "fractional", "--episodes", 1, "--jobs", 1]
    assert "unknown" in ee_gym_command("leaderboard", *words, "--out", "out").out
    assert json.loads(Path("out/leaderboard.json").read_text())["rows"][0]["interval"] == [None, None]
    assert read_board(Path("out/leaderboard.json")).to_json() == Path("out/leaderboard.json").read_text()
    assert "inf" not in Path("out/leaderboard.csv").read_text().splitlines()[1]


def test_a_small_board_of_format_3_is_checked_without_its_narrow_intervals(ee_gym_command):
    ran = ee_gym_command("leaderboard", "--check", "--against", SAMPLE.with_name("leaderboard_v3.json"), "--jobs", 1)
    assert (ran.status, "Intervals are not compared" in ran.err) == (0, True), ran.out
