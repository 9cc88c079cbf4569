"""The parts of the manual that are written from the schema and from docstrings."""

import inspect
import math
import re
from collections.abc import Callable
from typing import Any

import basinplan
from basinplan.basin.schema import TABLES, Field
from basinplan.planning.options import Options

_PART = re.compile(r"(<!-- written from (.+?) -->\n).*?(<!-- end -->)", re.S)
_SECTION = re.compile(r"^(Args|Attributes|Returns):\n", re.M)


def with_written_parts(page: str) -> str:
    """The page with the text between each pair of marks renewed."""

    def renewed(part: re.Match[str]) -> str:
        source, *arguments = part[2].split()
        return f"{part[1]}\n{_WRITERS[source](*arguments)}\n\n{part[3]}"

    return _PART.sub(renewed, page)


def _columns(table: str) -> str:
    rows = ["| Column | Meaning | If blank |", "|---|---|---|"]
    for field in TABLES[table].fields:
        name = f"**`{field.name}`**" if field.required else f"`{field.name}`"
        choices = f" One of: {', '.join(field.choices)}." if field.choices else ""
        rows.append(f"| {name} | {field.about}{choices} | {_if_blank(field)} |")
    return "\n".join(rows)


def _if_blank(field: Field) -> str:
    if field.required or field.if_blank:
        return field.if_blank or "required"
    if field.default == math.inf:
        return "unlimited"
    return field.default if isinstance(field.default, str) else f"{field.default:g}"


def _dat_names() -> str:
    rows = ["| Set | Index | Parameters |", "|---|---|---|"]
    for table in TABLES.values():
        index = " ".join([*(field.name for field in table.index), table.counter]).strip()
        parameters = ", ".join(f"`{field.param}`" for field in table.fields if field.param)
        rows.append(f"| `{table.dat_set}` | {index} | {parameters} |")
    return "\n".join(rows)


def described(thing: Any) -> tuple[str, dict[str, str]]:
    """A docstring's prose, and what it says of each parameter or attribute."""
    prose, *sections = _SECTION.split(inspect.getdoc(thing) or "")
    members = {}
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        if title == "Returns":
            prose += f"It returns {' '.join(text.split())}"
            continue
        for entry in re.split(r"^    (?=\S)", text, flags=re.M)[1:]:
            name, _, meaning = entry.partition(": ")
            members[name] = " ".join(meaning.split())
    return prose.strip(), members


def _functions() -> str:
    entries = []
    for name, function in _public(inspect.isfunction).items():
        signature = inspect.signature(function)
        bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        if "solver_options" in signature.parameters:  # the page describes these once
            bare = [each for each in bare if each.name not in Options.__annotations__]
            bare.append(inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD))
        call = re.sub(r"<function .*? at 0x\w+>", "...", str(inspect.Signature(bare)))
        returned = inspect.formatannotation(signature.return_annotation).strip("'")
        returned = re.sub(r"\b(\w+\.)+", "", returned)
        entries.append(_entry(name, function, f"`{name}{call} -> {returned}`\n\n"))
    return "\n\n".join(entries)


def _types() -> str:
    return "\n\n".join(_entry(name, kind, "") for name, kind in _public(inspect.isclass).items())


def _public(is_wanted: Callable[[Any], bool]) -> dict[str, Any]:
    things = {name: getattr(basinplan, name) for name in basinplan.__all__}
    return {name: thing for name, thing in things.items() if is_wanted(thing)}


def _entry(name: str, thing: Any, call: str) -> str:
    prose, members = described(thing)
    lines = "\n".join(f"- `{member}`: {meaning}" for member, meaning in members.items())
    return f"### {name}\n\n{call}{prose}\n\n{lines}".rstrip()


_WRITERS: dict[str, Callable[..., str]] = {
    "schema": _columns,
    "dat-names": _dat_names,
    "functions": _functions,
    "types": _types,
}
