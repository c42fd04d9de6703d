"""Print the lowest versions that pyproject.toml allows, one a line: the core's, and those of any extras named."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = [requirement for extra in sys.argv[1:] for requirement in project["optional-dependencies"][extra]]
for requirement in project["dependencies"] + extras:
    name, _, version = requirement.partition(">=")
    if not version.replace(".", "").isdecimal():
        sys.exit(f"{requirement!r} must have the form name>=version.")
    print(f"{name}=={version}")
