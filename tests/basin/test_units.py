"""Every unit in the manual, against sizes that are typed here from their legal definitions."""

import re
from itertools import product

import pytest
from support import MONTHLY, ROOT, basin

from basinplan.basin.units import parse_unit, units_in

MULTIPLES = {
    "": 1,
    "thousand": 1e3,
    "'000": 1e3,
    "k": 1e3,
    "million": 1e6,
    "mill.": 1e6,
    "10^6": 1e6,
    "billion": 1e9,
}
CUBIC_METRES = {
    "m3": 1,
    "L": 0.001,
    "ML": 1_000,
    "GL": 1_000_000,
    "hm3": 1_000_000,
    "MCM": 1_000_000,
    "Mm3": 1_000_000,
    "km3": 1_000_000_000,
    "ft3": 0.028316846592,
    "Mcft": 28_316.846592,
    "TMC": 28_316_846.592,
    "acre-feet": 1_233.48183754752,
    "TAF": 1_233_481.83754752,
    "MAF": 1_233_481_837.54752,
    "gallons": 0.003785411784,
    "MG": 3_785.411784,
    "BG": 3_785_411.784,
}
IMPERIAL = {
    f"{kind} {amount}": size
    for kind in ("imperial", "UK")
    for amount, size in {"gallons": 0.00454609, "MG": 4_546.09, "BG": 4_546_090}.items()
}
# How many of each there are in a January, which is the period that the tests convert to.
IN_JANUARY = {
    "": 1,
    "/s": 2_678_400,
    " per hour": 744,
    " h-1": 744,
    "/day": 31,
    "/week": 31 / 7,
    "/month": 1,
    "/year": 31 / 365,
}
SHORT_NAMES = {  # cubic metres in a January
    "cfs": 0.028316846592 * 2_678_400,
    "cumecs": 2_678_400,
    "MGD": 3_785.411784 * 31,
    "MLD": 31_000,
    "gpm": 0.003785411784 * 44_640,
    "cfs-days": 0.028316846592 * 86_400,
}


def in_january(unit):
    return unit.cubic_metres * (31 if unit.is_rate else 1)


def test_the_manual_lists_these_units_and_no_others():
    page = (ROOT / "docs/reference/format.md").read_text()
    rows = dict(re.findall(r"^\| (Multiple|Amount|Time|Short)[^|]*\| (.*) \|$", page, re.M))
    assert re.findall("`(.+?)`", rows["Multiple"].split(" and the like")[0]) == [*MULTIPLES][1:]
    amounts = re.findall(r"[\w-]+", rows["Amount"].split(". ")[0].replace("also", ""))
    assert amounts == list(CUBIC_METRES)
    assert re.findall("`(.+?)`", rows["Time"]) == [time.strip() for time in IN_JANUARY][1:]
    assert re.findall(r"[\w-]+", rows["Short"].split(", which")[0].replace("and", "")) == list(
        SHORT_NAMES
    )


@pytest.mark.parametrize(("amount", "size"), (CUBIC_METRES | IMPERIAL).items())
def test_each_amount_with_each_multiple_and_time(amount, size):
    for (multiple, factor), (time, count) in product(MULTIPLES.items(), IN_JANUARY.items()):
        text = f"{multiple} {amount}{time}".strip()
        assert in_january(parse_unit(text)) == pytest.approx(size * factor * count, 1e-12), text
        if text != "L":  # alone in a title, that is more often an initial
            assert units_in(f"Inflow ({text})") == [parse_unit(text)], text


@pytest.mark.parametrize(("name", "size"), SHORT_NAMES.items())
def test_each_short_name_with_each_multiple(name, size):
    for multiple, factor in MULTIPLES.items():
        assert in_january(parse_unit(f"{multiple} {name}")) == pytest.approx(size * factor, 1e-12)
    assert in_january(parse_unit(f"k{name}")) == pytest.approx(size * 1000, 1e-12)


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("km³", 1e9),
        ("km^3", 1e9),
        ("KM3", 1e9),
        ("km3 s-1", 1e9 * 2_678_400),
        ("k m3", 1e3),
        ("kL", 1),
        ("kaf", 1_233_481.83754752),
        ("kcms", 1e3 * 2_678_400),
        ("m3s-1", 2_678_400),
    ],
)
def test_a_k_belongs_to_the_amount_where_it_can(text, size):
    assert in_january(parse_unit(text)) == pytest.approx(size, 1e-12)


@pytest.mark.parametrize("text", ["mil m3", "M m3", "km3s"])
def test_an_ambiguous_unit_is_refused(text):
    assert parse_unit(text) is None


@pytest.mark.parametrize(("amount", "size"), CUBIC_METRES.items())
def test_each_amount_as_a_basins_own_unit_and_in_its_headings(amount, size):
    def january_demand(own, heading):
        toml = MONTHLY.replace("October", "January").replace("hm3", own)
        tables = {"demands": f"reservoir,demand ({heading}),value\nA,1,1\n"}
        inflows = "reservoir,period,inflow\nA,all,1\n"
        return basin(toml=toml, inflows=inflows, **tables).network.releases.maximum[0]

    assert january_demand(amount, "m3/s") == pytest.approx(2_678_400 / size, 1e-9)
    assert january_demand("hm3", f"{amount}/day") == pytest.approx(31 * size / 1e6, 1e-9)
