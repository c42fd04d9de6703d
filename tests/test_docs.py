"""The docs' Python runs, their commands exist, and their links lead somewhere."""

import importlib.util
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from ee_train.cli import app

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(
    r"^(?P<excuse><!-- not run: [^\n]+ -->\n+)?```(?P<language>\w*)\n(?P<code>.*?)^```$", re.MULTILINE | re.DOTALL
)


def read(page):
    return page.read_text(encoding="utf-8")


def python_of(page):
    blocks = BLOCK.finditer(read(page))
    return "\n".join(block["code"] for block in blocks if block["language"] == "python" and not block["excuse"])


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
    if re.search(r"stable_baselines3|ee_train\.learning", code) and not importlib.util.find_spec("stable_baselines3"):
        pytest.skip("needs the train extra")
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    ran = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert ran.returncode == 0, ran.stderr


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
