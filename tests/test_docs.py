"""The docs are run as a newcomer would run them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, copy

import basinplan
from basinplan.basin.schema import SETTINGS, SPELLING, TABLES

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:^`([^`\n]+)`\n)?^```(\w+)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(
            f"docs/{n}.md"
            for n in [
                "commands",
                "dams",
                "guide",
                "outlook",
                "pyomo",
                "python",
                "rules",
                "solvers",
                "yield",
            ]
        ),
    ],
)
def test_every_example_runs(page, monkeypatch):
    for folder in ("data", "models", "solvers", "tests/cases"):
        copy(ROOT / folder, folder)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    ran = 0
    for file, language, text in BLOCK.findall((ROOT / page).read_text()):
        if file:
            Path(file).write_text(text)
        # Installing and the studies are covered by .ci/run and test_analysis.py.
        elif language == "sh":
            lines = [
                line for line in text.splitlines() if not re.search(r"\.venv|-m analysis", line)
            ]
            subprocess.run(["bash", "-ec", "\n".join(lines)], check=True)
            ran += len(lines)
        elif language == "python" and text.startswith("import"):
            subprocess.run([sys.executable, "-c", text], check=True)
            ran += 1
    assert ran


def test_the_format_page_lists_every_column_and_the_api_page_every_name():
    page = (ROOT / "docs/format.md").read_text()
    for table in TABLES.values():
        row = next(line for line in page.splitlines() if line.startswith(f"| `{table.file}`"))
        for field in table.fields:
            assert (f"**{field.name}**" if field.required else f" {field.name}") in row
            assert not field.param or f"`{field.param}`" in page
    assert [key for key in SETTINGS + SPELLING if f"`{key}`" not in page] == []
    page = (ROOT / "docs/python.md").read_text()
    assert [
        name for name in basinplan.__all__ if f"`{getattr(basinplan, name).__name__}" not in page
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]
