"""What docs/reference/code.md says of the source as a whole."""

import ast
from collections import defaultdict

import pytest
from support import ROOT

from basinplan.basin.rows import ROW_TYPES
from basinplan.basin.schema import TABLES

PACKAGE = ROOT / "src/basinplan"
# One stands for pandas' class in signatures, and the other is the public form of its base.
NAMED_AFTER_ANOTHER = {("Series", "frames.py"), ("BasinModel", "modelling.py")}


@pytest.mark.parametrize("table", ROW_TYPES)
def test_a_row_has_its_tables_columns_in_their_order(table):
    """Rows are filled by position, so a column out of place would take its neighbour's cells."""
    row, columns = ROW_TYPES[table], TABLES[table].fields
    assert list(row.columns()) == [column.attribute for column in columns]
    for column in columns:
        assert getattr(row, column.attribute, column.default) == column.default


def test_no_name_stands_for_two_classes():
    places = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        place = path.relative_to(PACKAGE).as_posix()
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ClassDef) and (node.name, place) not in NAMED_AFTER_ANOTHER:
                places[node.name].append(place)
    assert "Basin" in places
    assert {name: each for name, each in places.items() if len(each) > 1} == {}


def test_no_folder_has_more_than_twenty_modules():
    modules = {
        marker.parent: len(list(marker.parent.glob("*.py"))) - 1
        for marker in PACKAGE.rglob("__init__.py")
    }
    assert PACKAGE in modules
    assert {folder: count for folder, count in modules.items() if count > 20} == {}
