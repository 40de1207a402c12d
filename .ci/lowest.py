"""Prints, for pip, the lowest version that pyproject.toml allows of each thing that it requires."""

import re
import sys
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
project = settings["project"]
groups = [
    settings["build-system"]["requires"],
    project["dependencies"],
    *project["optional-dependencies"].values(),
]
for requirement in (it for group in groups for it in group):
    if not (found := re.fullmatch(r"([\w.-]+(?:\[.+\])?)>=([\w.]+)(?:,<[\w.]+)?(;.+)?", requirement)):
        sys.exit(
            f"pyproject.toml: write {requirement!r} as NAME>=LOWEST, so that its lowest version is tested"
        )
    print(f"{found[1]}=={found[2]}{found[3] or ''}")
