"""Opening a basin kept as Pyomo data statements.

Pyomo's own reader gives no line numbers, turns 007 into 7 and can run SQL, so it is not used.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

from basinplan.basin.schema import SETTINGS, SPELLING, TABLES, Field, Table
from basinplan.errors import Findings, suggest
from basinplan.files.basin_settings import add_setting
from basinplan.files.columns import NUMERIC, read_table_file
from basinplan.files.dat_syntax import Statement, Token, statements
from basinplan.files.layout import header_score, heading, keyword
from basinplan.files.sheets import Exact, Sheet
from basinplan.files.source import Source, collecting

EVERY_PERIOD = "all"
NAME_PARAM = "basin_name"  # Pyomo keeps `name` for itself
PARAMS = {f.param: (table, f) for table in TABLES.values() for f in table.fields if f.param}
SETS = {table.dat_set: table for table in TABLES.values()}
_SCALARS = (NAME_PARAM, *SETTINGS, *SPELLING)
_DEEPEST_INCLUDE = 20
_TEXT_TABLES = (".csv", ".tsv", ".txt", ".tab")

Key = tuple[str, ...]


@dataclass
class _Rows:
    file: str
    lines: dict[Key, int] = field(default_factory=dict)
    cells: dict[str, dict[Key, str]] = field(default_factory=dict)
    defaults: dict[str, str] = field(default_factory=dict)


def open_dat(paths: Sequence[Path], found: Findings, declared: Collection[str] = ()) -> Source:
    """`declared` names the further sets and parameters of a user's model."""
    reader = _Reader(Source(str(paths[0]), home=str(paths[0])), found, declared)
    for path in paths:
        reader.read_file(path)
    for name, rows in reader.tables.items():
        reader.source.sheets[name] = _as_sheet(TABLES[name], rows)
    return reader.source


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


class _Reader:
    def __init__(self, source: Source, found: Findings, declared: Collection[str]) -> None:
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
        for statement in statements(path, self.found):
            command = statement.tokens[0].text.casefold()
            with collecting(self.found):
                if command in actions and len(statement.tokens) > 1:
                    actions[command](statement)
                elif command not in ("data", "end") or len(statement.tokens) > 1:
                    remedy = "Use param, set, load or include, each followed by a name."
                    raise statement.fault(
                        f"cannot read a statement that starts {command[:40]!r}", remedy
                    )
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

    def _is_users(self, names: list[str], known: Collection[str], statement: Statement) -> bool:
        """Pass on a statement for the user's own model; refuse any other unknown name."""
        unknown = [name for name in names if name not in known]
        if unknown and all(name in self.declared and name not in known for name in names):
            self.source.model_data += statement.text + "\n"
            return True
        for name in unknown:
            remedy = suggest(
                name, known, "If your own model declares it, name that file with --model."
            )
            raise statement.fault(f"unknown name {name[:40]!r}", remedy)
        return False

    def _set(self, statement: Statement) -> None:
        name = statement.tokens[1].text
        if self._is_users([name], SETS, statement):
            return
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
        elif not self._is_users(names[:1], [*PARAMS, *_SCALARS], statement):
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
        if self._is_users(names, [*PARAMS, *SETS], statement):
            return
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
        index = table.index + [Field(table.counter, "name")] * bool(table.counter)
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
        if len(options) != 1 or not options[0].text.casefold().endswith(_TEXT_TABLES):
            remedy = 'Export the table as CSV and write: load "reservoirs.csv";'
            raise statement.fault("only plain CSV files are loaded, never databases", remedy)
        path = _beside(statement)
        names = [token.text for token in selection if token.kind != "mark"]
        by_name = [
            SETS.get(name) or PARAMS[name][0] for name in names if name in SETS or name in PARAMS
        ]
        table = TABLES.get(keyword(path.stem)) or next(iter(by_name), None)
        if table is None:
            remedy = f'Name its set, as in: load "{path.name}" : DEMANDS;'
            raise statement.fault(f"cannot tell which table {path.name} holds", remedy)
        if table.name in self.source.sheets or table.name in self.tables:
            raise statement.fault(f"the {table.name} are given twice", "Keep them in one file.")
        self.source.files.append(path)
        self.source.sheets[table.name] = None
        encoding = str(self.source.settings.get("encoding", ("",))[0])
        sheet = read_table_file(path, table, self.found, encoding)
        self.source.sheets[table.name] = _loaded_whole(sheet, table, names, statement)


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


def _beside(statement: Statement) -> Path:
    path = statement.path.parent / statement.tokens[1].text.replace("\\", "/")
    try:
        if path.is_file():
            return path
    except OSError:
        pass
    raise statement.fault(f"there is no file {path}", "Paths count from the folder of this file.")


def _cell(token: Token, column: Field) -> str:
    if token.means(".") or (column.kind == "period" and token.means(EVERY_PERIOD)):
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
