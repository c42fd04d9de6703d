"""The docs' Python runs, their commands exist, and their links lead somewhere."""

import re
import shlex
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
import typer
from packaging.requirements import Requirement

import ee_gym
from ee_baselines import TASKS
from ee_train.cli import app
from ee_train.extras import installed
from ee_train.leaderboard.board import published_path, read_board

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(
    r"^(?P<excuse><!-- not run: [^\n]+ -->\n+)?```(?P<language>\w*)\n(?P<code>.*?)^```$", re.MULTILINE | re.DOTALL
)


def read(page):
    return page.read_text(encoding="utf-8")


def code_of(page, language):
    blocks = BLOCK.finditer(read(page))
    return "\n".join(block["code"] for block in blocks if block["language"] == language and not block["excuse"])


def python_of(page):
    return code_of(page, "python")


def commands_of(page):
    """The words of each `ee-gym …` command, in shell blocks and in running text."""
    shell = "".join(block["code"] for block in BLOCK.finditer(read(page)) if block["language"] == "bash")
    lines = re.findall(r"(?:^|[ /])ee-gym +([^\n&|;>]+)", shell.replace("\\\n", " "), re.MULTILINE)
    lines += re.findall(r"`ee-gym ([^`]+)`", BLOCK.sub("", read(page)))
    return [shlex.split(line, comments=True) for line in lines]


def links_of(page):
    return re.findall(r"\]\((?!\w+:)([^)\s]+)\)", BLOCK.sub("", read(page)))


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", BLOCK.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def pages_with(content):
    return pytest.mark.parametrize("page", [page for page in PAGES if content(page)], ids=lambda page: page.stem)


@pages_with(python_of)
def test_the_python_runs(page, tmp_path):
    code = python_of(page)
    for extra, sign in {"train": r"stable_baselines3|ee_train\.learning", "torchrl": "torchrl"}.items():
        if re.search(sign, code) and not installed(extra):
            pytest.skip(f"needs the {extra} extra")
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    ran = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert ran.returncode == 0, ran.stderr
    if page.stem == "tutorial":
        assert "Warning" not in ran.stderr
        for command in filter(None, code_of(page, "bash").splitlines()):
            words = [*shlex.split(command)[1:], "--jobs=1", "--fresh", "--episodes=25"]
            subprocess.run([sys.executable, "-m", "ee_train", *words], cwd=tmp_path, check=True)
        assert len(re.findall(r"^[\d.]+,min_rate,[\d.]+,mine,-?\d", read(tmp_path / "figures/sweep.csv"), re.M)) == 3
        assert re.search(r"^mine & 0\.[678]\d+ & \S+ & 3 & 41k & ", read(tmp_path / "results/leaderboard.tex"), re.M)
        assert re.search(r"ppo: ee-gym's own .* \(9\.6M actions scored\)", read(tmp_path / "results/leaderboard.tex"))


@pages_with(commands_of)
def test_the_commands_and_their_flags_exist(page):
    root = typer.main.get_command(app)
    for words in commands_of(page):
        command = root if words[0].startswith("-") else root.commands[words[0]]
        known = {"--help"}.union(*(option.opts + option.secondary_opts for option in command.params))
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known, words


@pages_with(links_of)
def test_the_links_lead_somewhere(page):
    for link in links_of(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link


def test_the_readme_lists_every_page_and_the_test_command_of_ci():
    readme = ROOT / "README.md"
    assert {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")} <= set(links_of(readme))
    assert read(ROOT / ".ci" / "run").splitlines()[-1] in read(readme)


def test_the_page_of_tasks_names_each():
    assert set(re.findall(r"`([\w-]+-v\d)`", read(ROOT / "docs" / "tasks.md"))) == set(TASKS)


def test_the_package_the_board_and_the_citation_have_one_version():
    (cited,) = re.findall(r"^version: \W?([\d.]+)", read(ROOT / "CITATION.cff"), re.MULTILINE)
    assert {cited, read_board(published_path()).ee_gym_version, version("ee-gym")} == {ee_gym.__version__}


def test_the_metadata_names_the_licence_of_the_maps_and_the_limit_of_benchmarl():
    project = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]
    marker = Requirement(project["optional-dependencies"]["marl"][0]).marker
    assert [marker.evaluate({"python_version": each}) for each in ("3.13", "3.14")] == [True, False]
    assert project["license"] == "MIT AND ODbL-1.0"
