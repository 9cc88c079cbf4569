"""An import leaves a user's files as they were laid out, or says first what it would lose."""

import datetime
import zipfile
from pathlib import Path

import openpyxl
import pytest
from pytest import approx
from support import FAULTS, MONTHLY, csv, run, write

import basinplan as bp
from basinplan.output import write_files

TWO = MONTHLY.replace("12", "2")
LAKES = "reservoir,capacity,initial\nA,90,10\nB,90,10\n"


def add(into, name="A", rows=(("2001-10-01", 7.5), ("2001-11-01", 8.5)), **options):
    Path("new.csv").write_text(csv("date,flow (hm3)", rows))
    return bp.import_record("new.csv", name, into, **options)


def workbook(name):
    Path(name).write_bytes((FAULTS / "workbooks" / name).read_bytes())
    return name


@pytest.mark.parametrize(
    ("before", "added"),
    [
        (
            'Mine, "raw"\r\ndate,B,A,notes\r\n2000-10-31,1,2,"wet, cold"\r\n2000-11-30,3,4,\r\n',
            "2001-10-01,,7.5\r\n2001-11-01,,8.5\r\n",
        ),
        (
            "sep=;\nInflow;Reservoir;Date\n1,5;A;01.10.2000\n2,5;A;01.11.2000\n",
            "7,5;A;2001-10-01\n8,5;A;2001-11-01\n",
        ),
        ("date,A (ML)\n2000-10-01,1\n2000-11-01,2\n", "2001-10-01,7500\n2001-11-01,8500\n"),
    ],
)
def test_new_rows_go_at_the_foot_of_a_csv_file(before, added):
    folder = write(toml=TWO + 'date_order = "dmy"', reservoirs=LAKES, history=before)
    assert not add(folder)["backup"]
    assert (folder / "history.csv").read_bytes().decode() == before + added


def test_a_new_reservoir_gets_a_column_in_the_tables_own_unit():
    history = "date,A (m3/s),notes\n2001-10-31,1,x\n2001-11-30,2,y\n"
    folder = write(toml=TWO, reservoirs=LAKES, history=history)
    add(folder, "B")
    lines = (folder / "history.csv").read_text().splitlines()
    assert lines[0] == "date,A (m3/s),notes,B (m3/s)" and lines[1].startswith(
        "2001-10-31,1,x,2.800"
    )
    assert bp.read_basin(folder).sequences.inflow[0, 1] == approx([7.5, 8.5])


def test_a_layout_that_cannot_be_kept_needs_force():
    history = "year,reservoir,Oct,Nov\n2000,A,1,2\n"
    folder = write(toml=TWO, reservoirs=LAKES, history=history)
    with pytest.raises(bp.InputError, match=r"would lose.*--force"):
        add(folder)
    assert (folder / "history.csv").read_text() == history
    assert Path(add(folder, force=True)["backup"]).read_text() == history
    assert bp.read_basin(folder).sequences.inflow[:, 0].tolist() == [[1, 2], [7.5, 8.5]]


def test_a_wide_sheet_keeps_its_cells_comments_and_formats():
    name = workbook("own_sheets.xlsx")
    before = openpyxl.load_workbook(name)["history"]
    add(name, "Pond", [(f"{2000 + (9 + m) // 12}-{(9 + m) % 12 + 1:02}-01", 2) for m in range(38)])
    book = openpyxl.load_workbook(name)
    after = book["history"]
    for old in (cell for row in before.iter_rows() for cell in row):
        new = after[old.coordinate]
        assert (new.value, new.number_format) == (old.value, old.number_format)
        assert (new.comment and new.comment.text) == (old.comment and old.comment.text)
    assert [cell.value for cell in after["D"]] == ["Pond", *[2] * 38]
    assert after["A39"].value == datetime.datetime(2003, 11, 1)
    assert book["Mine"]["A1"].value == "=SUM(history!B2:B37)"


def test_a_formula_on_the_imported_sheet_is_not_read_by_its_old_value():
    name = workbook("stale_formula.xlsx")
    assert bp.read_basin(name).demands[1].demand == 6
    parts = zipfile.ZipFile(name).namelist()
    said = add(name, rows=[("2001-01-01", 20), ("2001-02-01", 20)])
    assert "1 formula may depend" in said["warnings"][0]
    assert zipfile.ZipFile(name).namelist() == parts
    assert b"<drawing " in zipfile.ZipFile(name).read("xl/worksheets/sheet5.xml")
    with pytest.raises(bp.InputError, match=r"\[demands\], row 3.*formula"):
        bp.read_basin(name)


@pytest.mark.parametrize(
    ("formula", "is_stale"),
    [
        ("2*3", False),
        ("reservoirs!$B$2*0.06", False),
        ("ROUND(C2*1.5,0)", False),
        ("'history'!C2", True),
        ("MeanFlow*0.6", True),
        ("AVERAGE(Table1[inflow])", True),
        ("shortfall!C9", True),
    ],
)
def test_only_formulas_that_may_depend_on_it_lose_their_values(formula, is_stale):
    source = zipfile.ZipFile(FAULTS / "workbooks/stale_formula.xlsx")
    onward = b'<row r="9"><c r="C9"><f>C10</f><v></v></c><c r="D9"><f>history!C2</f></c></row>'
    with zipfile.ZipFile("a.xlsx", "w") as book:
        for part in source.namelist():
            content = source.read(part).replace(b"0.6*AVERAGE(history!C:C)", formula.encode())
            if part.endswith("sheets/sheet4.xml"):
                content = content.replace(b"</sheetData>", onward + b"</sheetData>")
            book.writestr(part, content)
    add("a.xlsx", rows=[("2003-01-01", 20), ("2003-02-01", 20)])
    stored = openpyxl.load_workbook("a.xlsx", data_only=True)["demands"]["C3"].value
    assert stored == (None if is_stale else 6)


def test_a_formula_that_was_never_worked_out_is_not_0():
    with pytest.raises(bp.InputError, match="formula"):
        bp.read_basin(FAULTS / "workbooks/uncalculated.xlsx")


def test_the_sheet_is_not_called_history():
    folder = write(toml=TWO, history="date,A\n2000-10-01,1\n2000-11-01,2\n")
    bp.write_basin(folder, "a.xlsx")
    add("a.xlsx")
    titles = openpyxl.load_workbook("a.xlsx").sheetnames
    assert "inflow_history" in titles and "history" not in titles
    assert len(bp.read_basin("a.xlsx").sequences) == 2


def test_a_read_only_file_is_left_and_a_link_is_followed():
    folder, shared = write(toml=TWO, inflows=None), Path("shared.csv")
    shared.write_text("date,A\n2000-10-01,1\n2000-11-01,2\n")
    (folder / "history.csv").symlink_to(shared.absolute())
    shared.chmod(0o444)
    with pytest.raises(bp.InputError, match="read-only"):
        add(folder)
    shared.chmod(0o644)
    add(folder)
    assert (folder / "history.csv").is_symlink() and "8.5" in shared.read_text()


def test_a_locked_file_leaves_the_folder_as_it_was(monkeypatch):
    Path("out").mkdir()
    for name in "abd":
        Path("out", name).write_text("old")
    usual = Path.replace

    def locked(self, target):
        if Path(target).name == "d":
            raise PermissionError(13, "The file is being used by another process")
        return usual(self, target)

    monkeypatch.setattr(Path, "replace", locked)
    contents = {"a": b"new", "b": None, "c": b"new", "d": b"new"}
    with pytest.raises(bp.InputError, match=r"out/d.*none was changed"):
        write_files({Path("out", name): each for name, each in contents.items()}, force=True)
    assert {p.name: p.read_text() for p in Path("out").iterdir()} == dict.fromkeys("abd", "old")


@pytest.mark.slow
def test_a_table_is_written_as_its_name_says():
    folder = write(
        toml=TWO, history="date,A\n2000-10-01,1\n2000-11-01,2\n2001-10-01,3\n2001-11-01,4"
    )
    for command in (["allocation"], ["backtest", "--method", "stochastic"]):
        run(*command, folder, "--workers", 1, "--out", "a.xlsx", "--force")
        rows = list(openpyxl.load_workbook("a.xlsx").active.values)
        assert len(rows) > 2 and any(isinstance(cell, int | float) for row in rows for cell in row)
    assert ".csv or an .xlsx" in run("allocation", folder, "--out", "a.ods", code=2).stderr
    assert "Name a folder" in run("run", folder, "--out", "b.xlsx", code=2).stderr
