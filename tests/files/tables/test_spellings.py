"""Files as people save them mean the same as clean ones."""

import codecs
import datetime
from pathlib import Path

import openpyxl
import pytest
from support import DATA, MONTHLY, SOLVERS, basin, csv, history, problems, write

import basinplan as bp

RESERVOIRS = "reservoir,capacity,initial,timing\nA,1200.5,10,same-period\n"


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_AS = {
    "mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
}
TYPED_AS = {
    "semicolons": semicolons,
    "declared": lambda text: "sep=;\n" + semicolons(text),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", " , "),
    "hard spaces": lambda text: text.replace(" ", "\xa0"),
    "capitals": lambda text: text[: text.index("\n")].upper() + text[text.index("\n") :],
    "title": lambda text: "Our basin, as of June\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n"),
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "quoted": lambda text: "".join(
        '"' + line.replace(",", '","') + '"\n' for line in text.splitlines()
    ),
}


@pytest.mark.parametrize("way", [*SAVED_AS, *TYPED_AS])
@pytest.mark.parametrize("name", ["ang_puang", "three_rivers"])
def test_every_table_of_a_shipped_basin(name, way):
    Path("basin").mkdir()
    for path in (DATA / name).iterdir():
        text = path.read_text()
        content = SAVED_AS[way](text) if way in SAVED_AS else text.encode()
        if way in TYPED_AS and path.suffix == ".csv":
            content = TYPED_AS[way](text).encode()
        Path("basin", path.name).write_bytes(content)
    assert bp.read_basin("basin") == bp.example(name)


@pytest.mark.parametrize("way", SAVED_AS)
def test_dat_files_from_notepad(way):
    Path("basin.dat").write_bytes(SAVED_AS[way]((DATA / "simple/basin.dat").read_text()))
    assert bp.read_basin("basin.dat") == bp.example("simple")


def named(name, encoding="utf-8", **more):
    cell = '"' + name.replace('"', '""') + '"'
    tables = {
        "reservoirs": f"reservoir,capacity,initial,final\n{cell},100,10,0\n",
        "demands": f"reservoir,user,demand,value\n{cell},{cell},8,1\n",
        "inflows": f"reservoir,period,inflow\n{cell},1,2\n",
    }
    return basin(**{table: text.encode(encoding) for table, text in tables.items()}, **more)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("อ่างพวง", "cp874"),
        ("เขื่อน 1", "cp874"),
        ("São João", "cp1252"),
        ("Conceição", "cp1252"),
        ("Größe", "cp1252"),
        ("Буне", "cp1251"),
        ("Волгоградское", "cp1251"),
    ],
)
def test_code_pages_are_recognised_and_the_assumption_is_stated(name, encoding):
    read = named(name, encoding)
    assert read.reservoirs[0].name == name
    assert f"read as {encoding}" in read.warnings[0].message


def test_a_code_page_can_be_named():
    assert (
        named("Żywiec", "cp1250", toml='periods = 2\nencoding = "cp1250"').reservoirs[0].name
        == "Żywiec"
    )


NAMES = [
    "007",
    "NA",
    "อ่างพวง",
    "1e5",
    "all",
    ".",
    "param",
    "#1 dam",
    'a "b"; c,d',
    "=1+1",
    "-x",
    "+66",
    "@a",
    "it's",
]


@pytest.mark.parametrize("name", NAMES)
def test_names_survive_every_export_and_a_saved_plan(name):
    original = named(name)
    assert original.reservoirs[0].name == name
    for target in ("folder", "basin.dat", "basin.xlsx"):
        bp.write_basin(original, target)
        assert bp.read_basin(target) == original
    for out in ("plan", "plan.xlsx"):
        bp.write_plan(bp.plan(original), out)
        assert bp.simulate(original, out, samples=2).table.mean_profit.iloc[-1] == 12


@pytest.mark.parametrize("solver", SOLVERS)
def test_names_survive_every_solver(solver):
    names = ["007", "7", "NA", "อ่างพวง"]
    read = basin(
        reservoirs=csv(
            "reservoir,capacity,initial,final", ((name, 9, n, 0) for n, name in enumerate(names))
        ),
        demands=csv("reservoir,period,demand,value", ((name, 1, 9, 1) for name in names)),
        inflows="reservoir,period,inflow\nNA,1,0",
    )
    releases = bp.plan(read, solver=solver).releases
    assert dict(zip(releases.reservoir, releases.release, strict=True)) == {
        n: i for i, n in enumerate(names)
    }


def test_formulas_stay_text_in_output():
    plan = bp.plan(named("=1+1"))
    bp.write_plan(plan, "plan")
    bp.write_plan(plan, "plan.xlsx")
    assert Path("plan/releases.csv").read_text().splitlines()[1].startswith("'=1+1,'=1+1,1,")
    cell = openpyxl.load_workbook("plan.xlsx")["releases"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


@pytest.mark.parametrize(
    ("row", "capacity"),
    [
        ('A,"1,234.5",1', 1234.5),
        ('A,"1,234",1.5', 1234),
        ('A,"1,234","0,5"', 1.234),
        ('A,"1,234,567",1', 1234567),
        ('A,"12,34,567",1', 1234567),
        ("A,1.234,1", 1.234),
        ("A;1.234;0,5", 1234),
        ("A;1.234;0.5", 1.234),
        ("A;1.234,5;1", 1234.5),
        ("A;1\xa0234,5;1", 1234.5),
        ("A,1'234,1", 1234),
        ("A;1,5E+03;1", 1500),
    ],
)
def test_numbers(row, capacity):
    header = "reservoir,capacity,initial".replace(",", row[1])
    assert basin(reservoirs=f"{header}\n{row}").reservoirs[0].capacity == capacity


@pytest.mark.parametrize(
    ("cell", "decimal", "capacity"),
    [("1,234", ".", 1234), ("1,234", ",", 1.234), ("1.234", ",", 1234)],
)
def test_an_ambiguous_number_is_refused_until_settled(cell, decimal, capacity):
    reservoirs = f"reservoir;capacity;initial\nA;{cell};1"
    (problem,) = problems(reservoirs=reservoirs)
    assert (problem.row, problem.column) == (2, "capacity")
    assert "ambiguous" in problem.message
    assert (
        basin(reservoirs=reservoirs, toml=f'periods = 2\ndecimal = "{decimal}"')
        .reservoirs[0]
        .capacity
        == capacity
    )


def test_percentages_and_month_names():
    read = basin(
        toml=MONTHLY,
        links="from,loss,period\nA,7 %,january",
        inflows="reservoir,period,inflow,probability\nA,Oct,1,25%\nA,ต.ค.,5,75%",
    )
    assert (read.links[0].loss, read.links[0].period, read.distributions.mean[0, 0]) == (0.07, 4, 4)


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda day, form=form: day.strftime(form)
            for form in (
                "%d/%m/%Y",
                "%m/%d/%Y",
                "%d.%m.%Y",
                "%Y/%m/%d",
                "%Y%m%d",
                "%d-%b-%y",
                "%m/%d/%y",
                '"%B %d, %Y"',
                "%Y-%m-%dT00:00:00Z",
                "%m/%d/%Y 12:00 AM",
                '"%A, %d %B %Y"',
            )
        ),
        lambda day: f"{day.day}/{day.month}/{day.year + 543}",
        lambda day: (day - datetime.date(1899, 12, 30)).days,
    ],
)
def test_date_spellings(spell):
    days = [datetime.date(1999, 10, 1) + datetime.timedelta(n) for n in range(366)]
    spelled = csv("date,reservoir,inflow", ((spell(day), "A", day.day) for day in days))
    clean = history("1999-10-01", "2000-09-30", lambda day: day.day)
    assert basin(toml=MONTHLY, history=spelled) == basin(toml=MONTHLY, history=clean)


def test_an_ambiguous_date_is_refused_until_settled():
    toml = 'periods = 1\nperiod_length = "day"\nstart = "04-03"\n'
    (problem,) = problems(toml=toml, history="date,A\n03/04/2020,5")
    assert "2020-04-03 (dmy) or 2020-03-04 (mdy)" in problem.message
    assert (
        basin(toml=toml + 'date_order = "dmy"', history="date,A\n03/04/2020,5").distributions.mean[
            0, 0
        ]
        == 5
    )


def workbook(capacity):
    book = openpyxl.Workbook()
    book.active.title = "Basin"
    sheets = {
        "Basin": [["Settings"], ["Periods", 2]],
        "Reservoirs ": [
            ["Our reservoirs"],
            [],
            [None, "Reservoir", "Capacity", "Initial", "Dead"],
            [None, 7, 100, 1.234, capacity],
        ],
        "shortfall": [["cost"], ["2,5"]],
        "inflows": [["reservoir", "period", "inflow"], ["007", 1.0, 2]],
    }
    for title, rows in sheets.items():
        sheet = book[title] if title in book else book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book["Reservoirs "]["B4"].number_format = "000"
    book.save("basin.xlsx")
    return "basin.xlsx"


def test_a_workbook_made_by_hand():
    read = bp.read_basin(workbook(1))
    assert (read.reservoirs[0].name, read.reservoirs[0].initial, read.shortfall[0].cost) == (
        "007",
        1.234,
        2.5,
    )


def test_a_formula_with_no_value_is_not_a_blank():
    (problem,) = problems(workbook("=1+1"))
    assert (problem.file, problem.row, problem.column) == ("basin.xlsx [Reservoirs ]", 4, "dead")


def test_file_names_in_any_case():
    folder = write(reservoirs=RESERVOIRS)
    (folder / "reservoirs.csv").rename(folder / "Reservoirs.CSV")
    assert bp.read_basin(folder).reservoirs[0].capacity == 1200.5
