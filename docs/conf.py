"""The docs site: `sphinx-build -c docs . site`.

Its source is the whole repository, so that the pages' links are the same on the site as in the files.
"""

import importlib.util
import re
import shutil
import sys
from pathlib import Path

from sphinx.util import logging

import ee_gym
import ee_train.learning

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS))

from task_pages import write_task_pages  # noqa: E402

project, release, author = "ee-gym", ee_gym.__version__, "The ee-gym contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "train/results/leaderboard.md", "ee_gym/maps/README.md"]
exclude_patterns = [".*", "site"]
myst_heading_anchors = 3
default_role = "literal"
napoleon_custom_sections = [("Attributes", "params_style")]
autodoc_member_order, autodoc_typehints = "bysource", "none"
autodoc_default_options = {"members": True}
autodoc_mock_imports = [
    name for name in ("torch", "stable_baselines3", "safetensors") if not importlib.util.find_spec(name)
]
html_theme, html_title, html_show_copyright = "furo", f"ee-gym {release}", False

_GROUPS = {
    "Use": "index tutorial training gnn frameworks scoring wrappers leaderboard sweeps data scenarios rendering "
    "cluster",
    "Tasks": "tasks qos traffic stations objectives channels /train/results/leaderboard",
    "Reference": "terms environments baselines solvers game api/ee_gym api/ee_baselines api/rules api/ee_train",
    "Background": "reproduction departures performance architecture /CONTRIBUTING /ee_gym/maps/README",
}


def _toctree(pages: list[str], caption: str = "") -> str:
    paths = (page if page.startswith("/") else f"/docs/{page}" for page in pages)
    return "\n".join(["\n```{toctree}", ":hidden:", *[f":caption: {caption}"] * bool(caption), *paths, "```\n"])


def setup(app):
    """Add the task pages and the navigation, which would be noise in the Markdown files."""
    tasks = write_task_pages(DOCS / "tasks")

    def add_navigation(app, page, source):
        if page == root_doc:
            source[0] += "".join(_toctree(pages.split(), caption) for caption, pages in _GROUPS.items())
        if page in (root_doc, "docs/tasks"):
            source[0] = re.sub(f"`({'|'.join(tasks)})`", r"[`\1`](/docs/tasks/\1.md)", source[0])
        if page == "docs/tasks":
            source[0] += _toctree([f"tasks/{name}" for name in tasks])

    def add_index(app, error):
        if (home := Path(app.outdir, f"{root_doc}.html")).exists():
            shutil.copy(home, home.with_name("index.html"))

    def keep_bars(app, kind, name, thing, options, lines):
        lines[:] = [line.replace("|", r"\|") for line in lines]  # |h|² is no substitution

    def check_lazy_names(app, env):  # autodoc does not see names that load on first use
        listed = {name for name, *_ in env.get_domain("py").get_objects()}
        for module in ee_gym, ee_train.learning:
            if missing := [name for name in module.__all__ if f"{module.__name__}.{name}" not in listed]:
                logging.getLogger(__name__).warning(f"docs/api lacks {missing} of {module.__name__}")

    app.connect("env-check-consistency", check_lazy_names)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
