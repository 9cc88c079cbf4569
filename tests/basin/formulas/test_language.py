"""What a formula means, and what is said of one that is wrong."""

import math
import random
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from support import MONTHLY, basin, history, problems

import basinplan as bp
from basinplan.basin.formulas.evaluation import evaluator
from basinplan.basin.formulas.parser import NUMBER, FormulaFault, parse

LAKE = {
    "toml": MONTHLY,
    "reservoirs": "reservoir,capacity,initial,timing\nA,100,40,same-period\nB,50,5,same-period\n",
    "demands": "reservoir,user,demand,priority,group\nA,town,3,1,homes\n",
    "links": "from,to,name,minimum\nA,,river,1\n",
    "areas": "reservoir,volume,level\nA,0,100\nA,100,150\n",
    "stages": "stage,reservoir,below\nlow,A,39\n",
    "shortfall": None,
    "history": history("2000-10", "2001-09", lambda day: 2, step="M"),
}


def values(text, more=""):
    ran = bp.run(basin(**LAKE, formulas=f"name,period,initial,formula\nx,,7,{text}\n{more}"))
    return ran.formulas.query("name == 'x'").value.tolist()


@pytest.mark.parametrize(
    ("text", "first_three"),
    [
        ("volume[A]", [40, 38, 36]),
        ("volume[A + B] - inflow[A+B]", [43, 41, 39]),
        ("level[A]", [120, 119, 118]),
        ("taken[town] + 10 * taken[river] + 100 * taken[homes]", [0, 313, 313]),
        ("stage[low]", [0, 1, 1]),
        ("previous[x] + 1", [8, 9, 10]),
        ("period * 10000 + month * 100 + days", [11031, 21130, 31231]),
        ("=-2^2 + 2^3^2 - 8/4/2 + 50%", [67.5] * 3),
        ("(period<2) + 2*(period<=2) + 4*(period>2)", [3, 2, 4]),
        ("(period>=2) + 2*(period=2) + 4*(period<>2)", [4, 3, 5]),
        ("min(period, 2, 5)", [1, 2, 2]),
        ("MAX(period; 2) + ABS(-0.5)", [2.5, 2.5, 3.5]),
        ("IF(period = 2, 5, 1 / (period - 2))", [-1, 5, 1]),
        ("AND(period > 1, period < 3) + 2 * OR(period = 1, 0) + 4 * NOT(period - 3)", [2, 1, 4]),
        ("INTERPOLATE(period, 1.5, 10, 2.5, 20)", [10, 15, 20]),
        ("SUM_LAST(period, 2) + 100 * MEAN_LAST(period, 2)", [101, 153, 255]),
        ("IF(period < 3, 0, SUM_LAST(period, 3))", [0, 0, 6]),
        ("1 [m3/s] + 2000 [ML]", [4.6784, 4.592, 4.6784]),
        ("level[A] > 390 [ft]", [1, 1, 0]),
        ("[two words] * 2", [6] * 3),
    ],
)  # fmt: skip
def test_each_part_of_the_language(text, first_three):
    assert values(text, "two words,,,3\n")[:3] == approx(first_three)


def test_a_period_row_replaces_the_general_one_and_a_value_is_kept_between_rows():
    found = values("[set] + IF(month = 12, 100, 0)", "set,Nov,5,volume[A]\nx,Jan,,-1\n")
    assert found[:5] == [5, 38, 138, -1, 38]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 + volum[A]", "at character 5, 'volum[A]'). Did you mean 'volume'"),
        ("inflow[Aa]", "Did you mean 'A'"),
        ("taken[twon]", "Did you mean 'town'"),
        ("stage[lwo]", "Did you mean 'low'"),
        ("MAXX(1, 2)", "Did you mean 'MAX'"),
        ("2 * othre", "Did you mean 'other'"),
        ("A", "write volume[A]"),
        ("level[B]", "has no levels"),
        ("MAX(1, 2; 3)", "both , and ;"),
        ("MAX(period, 1,000)", "a comma stands inside the number 1,000"),
        ("1,5", "a comma stands inside"),
        ("(1 + 2", "never closed"),
        ("1 +", "at the end"),
        ("1 < 2 < 3", "AND("),
        ("2 [parsecs]", "unknown unit"),
        ("SUM_LAST(1, period)", "plain number"),
        ("INTERPOLATE(1, 2, 3, 4)", "cannot take 4"),
        ("__import__('os')", "unknown function"),
        ("(" * 50 + "1" + ")" * 50, "nested over"),
        ("1+" * 1500 + "1", "characters"),
        ("other + x", "circular reference: x reads x"),
    ],
)
def test_a_fault_names_its_file_row_and_place(text, words):
    (problem,) = problems(**LAKE, formulas=f"name,formula\nother,1\nx,{text}\n")
    assert problem.file.endswith("formulas.csv") and (problem.row, problem.column) == (3, "formula")
    assert words in str(problem)


def test_a_circle_through_a_stage_names_its_members():
    tables = LAKE | {"stages": "stage,reservoir,below\nlow,x,1\n"}
    (problem,) = problems(**tables, formulas="name,formula\nx,y\ny,stage[low]\n")
    assert all(name in problem.message for name in ("x", "y", "stage[low]"))


def test_a_formula_that_is_read_before_its_first_row_needs_an_initial_value():
    (problem,) = problems(**LAKE, formulas="name,period,formula\nx,Jan,1\ny,,x\n")
    assert (problem.row, problem.column) == (2, "initial")


def test_a_value_that_is_not_finite_is_an_error_with_its_date():
    with pytest.raises(bp.InputError, match=r"row 3: inner is not a finite number on 2000-12-01"):
        values("inner + 1", "inner,,,1 / (volume[A] - 36)\n")


POINTS = [-1, 0, 3], [4, 1, 2]


def random_formula(chance, depth):
    """Its text, and a plain function of x that raises where it has no value."""
    if not depth or chance.random() < 0.15:
        number = chance.choice([0, 1, 2, 0.5, 7])
        return ("x", lambda x: x) if chance.random() < 0.5 else (str(number), lambda x: number)
    (a, f), (b, g), (c, h) = (random_formula(chance, depth - 1) for _ in range(3))
    return chance.choice(
        [
            (f"({a} + {b} * {c})", lambda x: f(x) + g(x) * h(x)),
            (f"({a} - {b} - {c})", lambda x: f(x) - g(x) - h(x)),
            (f"({a} / {b} * {c})", lambda x: f(x) / g(x) * h(x)),
            (f"(-{a} ^ 2)", lambda x: (-f(x)) ** 2),
            (f"({a} ^ 0.5)", lambda x: math.pow(f(x), 0.5)),
            (f"({a} <= {b} + {c})", lambda x: float(f(x) <= g(x) + h(x))),
            (f"MIN({a}, {b}, {c})", lambda x: min(f(x), g(x), h(x))),
            (f"max({a}, ABS({b}))", lambda x: max(f(x), abs(g(x)))),
            (f"IF({a}, {b}, {c})", lambda x: g(x) if f(x) else h(x)),
            (f"AND({a}, NOT({b}))", lambda x: float(all([f(x), not g(x)]))),
            (f"OR({a}, {b})", lambda x: float(any([f(x), g(x)]))),
            (f"INTERPOLATE({a}, -1, 4, 0, 1, 3, 2)", lambda x: float(np.interp(f(x), *POINTS))),
        ]
    )  # fmt: skip


def on_arrays(text, x):
    def leaf(node):
        return (lambda now: node.value[0]) if node.kind == NUMBER else (lambda now: now.x)

    with np.errstate(all="ignore"):
        return evaluator(parse(text), leaf)(SimpleNamespace(x=x)) + 0 * x


def test_arrays_agree_with_a_plain_evaluator():
    chance, xs = random.Random(1), [-2.0, 0.0, 0.5, 1.0, 3.0]

    def plainly(function, x):
        try:
            return function(x)
        except (ZeroDivisionError, ValueError):
            return math.nan

    for _ in range(400):
        text, function = random_formula(chance, 3)
        wanted = [plainly(function, x) for x in xs]
        assert on_arrays(text, np.array(xs)).tolist() == approx(wanted, nan_ok=True), text


def test_a_mangled_formula_is_read_or_refused_with_a_place():
    chance, refused = random.Random(2), 0
    for _ in range(2000):
        letters = list(random_formula(chance, 2)[0])
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(letters) + 1)
            letters[at : at + chance.randint(0, 2)] = chance.choice("()[],;.%^<>=e1 x'é\0")
        try:
            parse(text := "".join(letters))
        except FormulaFault as fault:
            refused += 1
            assert 0 <= fault.at <= len(text) and fault.remedy
    assert 1000 < refused < 2000
