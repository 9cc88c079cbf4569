"""The manual's pages, and the folder in which each one's examples start."""

import shutil
from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
# The examples of these need a checkout. All others must work with nothing but an install.
_IN_A_CHECKOUT = ("README.md", "commands.md", "pyomo.md", "solvers.md")


def make_ready(page: Path, folder: Path) -> None:
    for name in ("data", "models", "solvers") if page.name in _IN_A_CHECKOUT else ():
        shutil.copytree(ROOT / name, folder / name)
