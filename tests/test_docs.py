"""The docs are run as a newcomer would run them, and must show what really happens."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest
from pytest import approx
from support import ROOT

import basinplan
from basinplan.basin.schema import SETTINGS, SPELLING, TABLES
from basinplan.planning.options import Options, PlanOptions
from manual import __main__ as tool
from manual.examples import with_real_output
from manual.pages import DOCS, PAGES, make_ready
from manual.reference import described, with_written_parts

NUMBER = re.compile(r"[-+]?\d[\d,]*\.?\d*")


def words_and_numbers(text):
    numbers = [float(each.replace(",", "")) for each in NUMBER.findall(text)]
    return NUMBER.sub("0", text).split(), numbers


def every_page(pages=PAGES):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@every_page()
@pytest.mark.slow
def test_every_example_runs_and_prints_what_is_shown(page):
    """Last digits may differ between machines. `python -m manual` renews a page."""
    make_ready(page, Path())
    shown = page.read_text()
    real, ran = with_real_output(shown, Path())
    assert ran or "```output" not in shown
    (words, numbers), (real_words, real_numbers) = map(words_and_numbers, (shown, real))
    assert words == real_words
    assert numbers == approx(real_numbers, rel=0.01, abs=0.11)


@pytest.mark.slow
def test_a_page_and_its_picture_are_renewed(monkeypatch):
    Path("pictures").mkdir()
    page = Path("constraint.md")
    page.write_text((DOCS / "questions" / page).read_text().replace("Promise ", "Stale "))
    monkeypatch.setattr(tool, "DOCS", Path())
    tool.renew(page)
    assert "Stale" not in page.read_text()
    assert Path("pictures/constraint.png").read_bytes().startswith(b"\x89PNG")


def test_a_stale_output_is_renewed_and_a_failing_command_is_caught():
    page = "`a.txt`\n```text\nnew\n\nmore\n```\n```sh\ncat a.txt\n```\n```output\nold\n\n...\n```\n"
    assert with_real_output(page, Path()) == (page.replace("old", "new"), 1)
    with pytest.raises(RuntimeError, match="basinplan plan nowhere"):
        with_real_output("```sh\nbasinplan plan nowhere\n```", Path())


@pytest.mark.parametrize("name", ["format.md", "python.md"])
def test_the_written_parts_are_up_to_date(name):
    page = (DOCS / "reference" / name).read_text()
    assert page == with_written_parts(page)


def test_the_format_page_has_every_table_and_setting():
    page = (DOCS / "reference/format.md").read_text()
    assert [name for name in TABLES if f"written from schema {name} " not in page] == []
    assert [key for key in SETTINGS + SPELLING if f"`{key}`" not in page] == []


@pytest.mark.parametrize("name", basinplan.__all__)
def test_docstrings_describe_every_parameter_and_no_attribute_that_is_not_there(name):
    thing = getattr(basinplan, name)
    members = {member.lstrip("*") for member in described(thing)[1]}
    if inspect.isfunction(thing):
        options = set(Options.__annotations__) if "options" in members else set()
        assert members - {"options"} | options == set(inspect.signature(thing).parameters)
    elif not issubclass(thing, Exception):
        fields = {field.name for field in dataclasses.fields(thing)}
        assert members and members <= fields | set(dir(thing))


def test_every_picture_is_shown_and_small():
    text = "".join(page.read_text() for page in PAGES)
    pictures = {path.name: path.stat().st_size for path in DOCS.glob("pictures/*")}
    assert set(re.findall(r"pictures/([\w.]+)\)", text)) == set(pictures)
    assert max(pictures.values()) < 80_000


@every_page([*PAGES, *ROOT.glob("data/cascade/README.md")])
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]


def test_the_options_in_a_signature_are_those_that_a_plan_takes():
    taken = {field.name for field in dataclasses.fields(PlanOptions)} - {"shipped", "is_followed"}
    assert set(Options.__annotations__) == taken | {"data"}
    assert inspect.signature(basinplan.plan).parameters["sequences"].default == 200


def test_the_page_on_the_code_names_only_files_that_are_there():
    paths = [
        path.as_posix() for top in ("src", "tests", "docs") for path in (ROOT / top).rglob("*")
    ]
    named = re.findall(
        r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/reference/code.md").read_text("utf-8")
    )
    ends = {name: "/" + name.rstrip("/") for name in named if not (ROOT / name).exists()}
    assert len(ends) > 40
    absent = [name for name, end in ends.items() if not any(p.endswith(end) for p in paths)]
    assert set(absent) <= {"site/"}  # which the manual's build makes
