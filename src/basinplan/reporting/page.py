"""Filling a template to give one HTML page, with its figures inside it."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from basinplan.basin.basin import Basin
from basinplan.errors import amount
from basinplan.reporting.style import render
from basinplan.reporting.text import method_label


def filled_page(template: str, **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("basinplan.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"amount": amount, "method": method_label}
    return environment.get_template(template).render(**content)


def inlined(drawn: Mapping[str, Figure]) -> dict[str, Markup]:
    """Each figure as SVG, for a template's `figures`."""
    return {name: _inline(name, figure) for name, figure in drawn.items()}


def page_notes(basin: Basin, others: Iterable[str]) -> list[str]:
    """The warnings from reading a basin, without the paths of the author's machine, and others."""
    own = {
        str(each): f"{Path(each.file).name}: {each.message}.".lstrip(": ")
        for each in basin.warnings
    }
    folders = {
        f"{Path(each.file).parent}{os.sep}" for each in basin.warnings if os.sep in each.file
    }
    notes = [
        *own.values(),
        *(note for note in others if note not in own and not note.startswith(tuple(folders))),
    ]
    return list(dict.fromkeys(notes))


def for_a_board(messages: Iterable[str]) -> list[str]:
    """Without the options of the command line. A sentence that rests on one is left out."""
    option, kept = r"(?<![\w-])--[a-z]", []
    for message in messages:
        sentences = re.split(r"(?<=\.) ", re.sub(rf" \({option}[a-z-]*\)", "", message))
        kept.append(" ".join(each for each in sentences if not re.search(option, each)))
    return list(dict.fromkeys(filter(None, kept)))


def _inline(name: str, figure: Figure) -> Markup:
    """matplotlib has escaped the text. Ids get a prefix, as all the figures share one page."""
    svg = render(figure, "svg")[0].decode()
    return Markup(
        re.sub(
            r"<[^<>]*>",
            lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", tag[0]),
            svg[svg.index("<svg") :],
        )
    )
