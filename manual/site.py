"""MkDocs hooks, so that pages written for the repository also make a site that needs no network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_CAPTIONED = re.compile(r"(?m)^((?:Add to )?`[^`\n]+`:?)\n```")


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """The site does not hold the rest of the repository, so links to it become plain text."""
    way_out = re.escape("../" * (page.file.src_uri.count("/") + 1))
    inside = re.sub(rf"\[([^\]]+)\]\({way_out}[^)]*\)", r"\1", markdown)
    return _CAPTIONED.sub(r"\1\n\n```", inside)


def on_page_content(page_html: str, **_: Any) -> str:
    """Equations become MathML, which browsers show without a script."""

    def rendered(equation: re.Match[str]) -> str:
        display = "block" if equation[1] == "div" else "inline"
        mathml = convert(html.unescape(equation[2]), display=display)
        return f'<{equation[1]} class="arithmatex">{mathml}</{equation[1]}>'

    return _EQUATION.sub(rendered, page_html)
