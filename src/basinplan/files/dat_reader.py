"""Opening a basin kept as Pyomo data statements.

Pyomo's own reader gives no line numbers, turns 007 into 7 and can run SQL, so it is not used.
"""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

from basinplan.basin.schema import TABLES, Field, Table
from basinplan.basin.sources import (
    LOADED_AS_TEXT,
    LOADED_FOLDER,
    NAMED_DATA,
    TEXT_TABLES,
    ModelData,
)
from basinplan.errors import Diagnostics, bad_input, suggest
from basinplan.files.basin_settings import KEYS, add_setting
from basinplan.files.dat_syntax import Statement, Token, statements
from basinplan.files.source import Source, collecting
from basinplan.files.tables.columns import NUMERIC, read_table_file
from basinplan.files.tables.layout import header_score, heading, keyword
from basinplan.files.tables.period_cells import EVERY_PERIOD
from basinplan.files.tables.sheets import Exact, Sheet
from basinplan.files.tables.text import read_bytes, read_text

NAME_PARAM = "basin_name"  # Pyomo keeps `name` for itself
PARAMS = {f.param: (table, f) for table in TABLES.values() for f in table.fields if f.param}
SETS = {table.dat_set: table for table in TABLES.values()}
_SCALARS = (NAME_PARAM, *KEYS)
_DEEPEST_INCLUDE = 20

Key = tuple[str, ...]


@dataclass
class _Rows:
    file: str
    lines: dict[Key, int] = field(default_factory=dict)
    cells: dict[str, dict[Key, str]] = field(default_factory=dict)
    defaults: dict[str, str] = field(default_factory=dict)


def open_dat(paths: Sequence[Path], found: Diagnostics, declared: Collection[str] = ()) -> Source:
    """`declared` names the further sets and parameters of a user's model."""
    reader = _DatReader(Source(str(paths[0]), home=str(paths[0])), found, declared)
    for path in paths:
        reader.read_file(path)
    for name, rows in reader.tables.items():
        reader.source.sheets[name] = _as_sheet(TABLES[name], rows)
    return reader.source


def join_dat(
    source: Source, paths: Sequence[Path], found: Diagnostics, declared: Collection[str]
) -> None:
    """Add data for a user's model to a basin that is whole without it."""
    extra = Source("")
    reader = _DatReader(extra, found, declared)
    for path in paths:
        if path.suffix.casefold() != ".dat":
            raise bad_input("only .dat files can join a basin", "Name one basin.", path)
        reader.read_file(path)
        if own := [*reader.tables, *extra.sheets, *extra.settings]:
            remedy = (
                "Keep to your model's own sets and parameters here, and edit the basin's files."
            )
            raise bad_input(f"this file gives the basin's own {own[0]}", remedy, path)
    source.files += extra.files
    source.model_data = extra.model_data


def _as_sheet(table: Table, rows: _Rows) -> Sheet:
    given = [name for name in table.columns if name in rows.cells]
    header = [each.name for each in table.index] + given
    width = len(table.index)
    body = [
        [
            *key[:width],
            *(rows.cells[name].get(key) or rows.defaults.get(name, "") for name in given),
        ]
        for key in rows.lines
    ]
    lines = list(rows.lines.values())
    return Sheet(rows.file, [header, *body], [min(lines, default=1), *lines])


class _DatReader:
    def __init__(self, source: Source, found: Diagnostics, declared: Collection[str]) -> None:
        self.source, self.found, self.declared = source, found, declared
        self.tables: dict[str, _Rows] = {}
        self.open_files: list[Path] = []

    def read_file(self, path: Path) -> None:
        self.source.files.append(path)
        self.open_files.append(path.resolve())
        actions = {
            "param": self._param,
            "set": self._set,
            "load": self._load,
            "include": self._include,
        }
        is_empty = True
        for statement in statements(path, self.found):
            is_empty = False
            command = statement.tokens[0].text.casefold()
            with collecting(self.found):
                if self._is_for_the_model(command, statement):
                    self._pass_on(statement)
                elif command in actions and len(statement.tokens) > 1:
                    actions[command](statement)
                elif command not in ("data", "end") or len(statement.tokens) > 1:
                    remedy = "Use param, set, load or include, each followed by a name."
                    raise statement.fault(
                        f"cannot read a statement that starts {command[:40]!r}", remedy
                    )
        if is_empty:
            self.found.note(path, "this file holds no data", "Check that it is the right one.")
        self.open_files.pop()

    def _include(self, statement: Statement) -> None:
        path = _beside(statement)
        if path.resolve() in self.open_files or len(self.open_files) > _DEEPEST_INCLUDE:
            raise statement.fault(f"{path.name} includes itself", "Delete this statement.")
        if path in self.source.files or len(statement.tokens) > 2:
            raise statement.fault("include takes one new file", "Name each file once.")
        self.read_file(path)

    def _rows(self, table: Table, statement: Statement) -> _Rows:
        rows = self.tables.setdefault(table.name, _Rows(str(statement.path)))
        if table.name in self.source.sheets or rows.file != str(statement.path):
            raise statement.fault(
                f"the {table.name} are also given in another file", "Keep them in one."
            )
        return rows

    def _is_for_the_model(self, command: str, statement: Statement) -> bool:
        """Whether the statement fills something that a user's model declares."""
        if command == "namespace":
            return bool(self.declared)
        named = statement.split(":")[1] if command == "load" else statement.split(":=")[0]
        if command in ("set", "param") and named and not named[0].means(":"):
            named = named[:1]
        if command == "load" and not named:  # a JSON or YAML file names its own contents
            return statement.tokens[-1].text.endswith(NAMED_DATA) and bool(self.declared)
        # A model may use a name that a later format gave to one of the basin's columns.
        own = set(self.declared) - {
            name for name, (t, f) in PARAMS.items() if max(t.since, f.since) == 1
        }
        names = {token.text for token in named}
        return command != "include" and bool(names & own) and not (names - own) & set(PARAMS)

    def _pass_on(self, statement: Statement) -> None:
        """Pyomo reads these itself. Loaded files travel with them, as workers may lack the disk."""
        data, text = self.source.model_data, statement.text
        loaded = list(data.loaded)
        for at, token in enumerate(statement.tokens[:-1]):
            if token.means("store") or (at and token.means("include")):
                raise statement.fault(f"{token.text} is not followed here", "Delete it.", token)
            if token.means("using", "query", "user", "password") and statement.tokens[at + 1].means(
                "="
            ):
                raise statement.fault(
                    "databases are never loaded", "Export the table as CSV.", token
                )
            if token.means("load"):
                named = statement.tokens[at + 1]
                path = _beside(statement, named)
                self.source.files.append(path)
                is_text = path.suffix.casefold() in LOADED_AS_TEXT
                content = read_text(path, self.found).encode() if is_text else read_bytes(path)
                loaded.append((f"loaded{len(loaded)}{path.suffix.casefold()}", content))
                spelled = rf"""(load\s+)["']?{re.escape(named.text)}["']?"""
                text = re.sub(spelled, rf'\1"{LOADED_FOLDER}/{loaded[-1][0]}"', text, count=1)
        self.source.model_data = ModelData(
            (*data.statements, (statement.place, text)), tuple(loaded)
        )

    def _set(self, statement: Statement) -> None:
        name = statement.tokens[1].text
        _require_known([name], SETS, statement)
        head, body = statement.split(":=")
        if len(head) != 1:
            raise statement.fault("cannot read this set", f"Write: set {name} := ... ;")
        self._fill(SETS[name], [], body, statement)

    def _param(self, statement: Statement) -> None:
        head, body = statement.split(":=")
        names = [token.text for token in head if token.kind != "mark"]
        if not names:
            raise statement.fault("the parameter has no name", "Write: param periods := 12;")
        if head[0].means(":"):
            self._param_table(head, body, statement)
        elif keyword(names[0]) in _SCALARS:
            if len(head) != 1 or len(body) != 1:
                raise statement.fault(
                    f"{names[0]} takes one value", f'Write: param {names[0]} := "...";'
                )
            key = "name" if keyword(names[0]) == NAME_PARAM else names[0]
            add_setting(self.source.settings, key, Exact(body[0].text), statement.place, self.found)
        else:
            _require_known(names[:1], [*PARAMS, *_SCALARS], statement)
            table, column = PARAMS[names[0]]
            if len(head) == 3 and head[1].means("default"):
                self._rows(table, statement).defaults[column.name] = _cell(head[2], column)
            elif len(head) != 1:
                remedy = (
                    f"List its index and value on each line, or use: param : {table.dat_set} : ..."
                )
                raise statement.fault(f"cannot read this form of param {names[0]}", remedy)
            self._fill(table, [column], body, statement)

    def _param_table(self, head: list[Token], body: list[Token], statement: Statement) -> None:
        names = [token.text for token in head if token.kind != "mark"]
        _require_known(names, [*PARAMS, *SETS], statement)
        tables = {SETS[name] if name in SETS else PARAMS[name][0] for name in names}
        if len(tables) > 1 or len(set(names)) < len(names):
            raise statement.fault(
                "these names do not make one table", "Give each table its own statement."
            )
        self._fill(
            tables.pop(), [PARAMS[name][1] for name in names if name in PARAMS], body, statement
        )

    def _fill(
        self, table: Table, columns: list[Field], body: list[Token], statement: Statement
    ) -> None:
        rows = self._rows(table, statement)
        index = (
            [*table.index, Field(table.counter, "name", "Numbers the rows.")]
            if table.counter
            else table.index
        )
        for column in columns:
            rows.cells.setdefault(column.name, {})
        seen: set[Key] = set()
        for record in _records(body, [each.name for each in index + columns], statement):
            key = tuple(_cell(token, each) for token, each in zip(record, index, strict=False))
            if key in seen or any(key in rows.cells[column.name] for column in columns):
                place = statement.place._replace(row=record[0].line)
                message = f"duplicate row: row {rows.lines[key]} has the same index"
                self.found.error(place, "", message, "Delete one, or tell them apart.")
            seen.add(key)
            if columns and not any(key in cells for cells in rows.cells.values()):
                rows.lines[key] = record[0].line
            rows.lines.setdefault(key, record[0].line)
            for token, column in zip(record[len(index) :], columns, strict=True):
                rows.cells[column.name][key] = _cell(token, column)

    def _load(self, statement: Statement) -> None:
        options, selection = statement.split(":")
        if len(options) != 1 or not options[0].text.casefold().endswith(TEXT_TABLES):
            remedy = 'Export the table as CSV and write: load "reservoirs.csv";'
            raise statement.fault("only plain CSV files are loaded, never databases", remedy)
        path = _beside(statement)
        names = [token.text for token in selection if token.kind != "mark"]
        by_name = [
            SETS.get(name) or PARAMS[name][0] for name in names if name in SETS or name in PARAMS
        ]
        table = TABLES.get(keyword(path.stem)) or next(iter(by_name), None)
        if table is None:
            remedy = (
                f'Name its set, as in: load "{path.name}" : DEMANDS; or if it is for your own '
                "model, name that file with --model."
            )
            raise statement.fault(f"cannot tell which table {path.name} holds", remedy)
        if table.name in self.source.sheets or table.name in self.tables:
            raise statement.fault(f"the {table.name} are given twice", "Keep them in one file.")
        self.source.files.append(path)
        self.source.sheets[table.name] = None
        encoding = str(self.source.settings.get("encoding", ("",))[0])
        sheet = read_table_file(path, table, self.found, encoding)
        self.source.sheets[table.name] = _loaded_whole(sheet, table, names, statement)


def _require_known(names: list[str], known: Collection[str], statement: Statement) -> None:
    for name in names:
        if name not in known:
            remedy = "If your own model declares it, name that file with --model."
            raise statement.fault(f"unknown name {name[:40]!r}", suggest(name, known, remedy))


def _loaded_whole(sheet: Sheet, table: Table, names: list[str], statement: Statement) -> Sheet:
    """The sheet with its columns under their CSV names. Leaving a column out is refused."""
    column_of = {each.param: each.name for each in table.fields if each.param}
    matches, _, position = header_score(sheet.rows, [*table.columns, *column_of])
    if not matches:
        return sheet
    header = [column_of.get(keyword(cell), cell) for cell in sheet.rows[-position]]
    listed = {column_of.get(name, keyword(name)) for name in names if name != table.dat_set}
    present = {heading(cell)[0] for cell in header if cell.strip()}
    if listed and listed | {each.name for each in table.index} != present:
        remedy = (
            f'List exactly its columns, or none: load "{Path(sheet.file).name}" : {table.dat_set};'
        )
        raise statement.fault(
            "a table is loaded whole, but the columns listed differ from the file's", remedy
        )
    rows = list(sheet.rows)
    rows[-position] = header
    return replace(sheet, rows=rows)


def _beside(statement: Statement, name: Token | None = None) -> Path:
    """Pyomo looks in the working directory, so a model's own data may be there too."""
    written = (name or statement.tokens[1]).text.replace("\\", "/")
    path = statement.path.parent / written
    for each in (path, Path(written)) if name else (path,):
        with suppress(OSError):
            if each.is_file():
                return each
    raise statement.fault(f"there is no file {path}", "Paths count from the folder of this file.")


def _cell(token: Token, column: Field) -> str:
    if token.means(".") or (column.kind in ("period", "span") and token.means(EVERY_PERIOD)):
        return ""
    return Exact(token.text) if column.kind in NUMERIC and token.kind == "word" else token.text


def _records(body: list[Token], names: list[str], statement: Statement) -> list[list[Token]]:
    """Rows of values. One that spans lines is refused, as a lost value would shift all the rest."""
    records = []
    for _, on_line in groupby(body, key=lambda token: token.line):
        tokens = list(on_line)
        values = [token for token in tokens if not token.means("(", ")", ",", "[", "]")]
        if len(values) % len(names) or any(token.kind == "mark" for token in values):
            remedy = (
                f"Write {' '.join(names)} on each line, with a dot for a default, a decimal point, "
                "and quotation marks around a name with spaces."
            )
            raise statement.fault(
                f"{len(values)} values where {len(names)} belong", remedy, tokens[0]
            )
        if len(names) > 1 and _has_decimal_comma(tokens):
            raise statement.fault(
                "a comma stands inside a number", "Use a decimal point.", tokens[0]
            )
        records += [values[at : at + len(names)] for at in range(0, len(values), len(names))]
    return records


def _has_decimal_comma(tokens: list[Token]) -> bool:
    if any(token.means("(", "[") for token in tokens):
        return False
    triples = zip(tokens, tokens[1:], tokens[2:], strict=False)
    return any(b.means(",") and a.text[-1:].isdigit() and c.text.isdigit() for a, b, c in triples)
