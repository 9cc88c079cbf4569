"""Levels that are typed in place of volumes in store."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from support import basin, problems, write

import basinplan as bp

# A level of 200 + v / 5 up to 50, and twice as steep above.
AREAS = "reservoir,volume,level\nA,0,200\nA,50,210\nA,100,230\n"
TOML = 'periods = 2\nperiod_length = "6 months"\nstart = "January"\nvolume_unit = "hm3"\n'
LAKE = "reservoir,capacity,initial,final,dead,target,target_cost\nA,100,75,25,5,50,1\n"


@pytest.mark.parametrize(
    ("table", "text", "cells"),
    [
        (
            "reservoirs",
            "reservoir,capacity{u},initial{u},final{u},dead{u},target{u},target_cost\nA,{},{},{},{},{},1\n",
            [100, 75, 25, 5, 50],
        ),
        (
            "storage",
            "reservoir,period,capacity{u},minimum{u},target{u}\nA,1,{},{},{}\n",
            [75, 25, 50],
        ),
        ("stages", "stage,reservoir,below{u},until{u}\nban,A,{},{}\ndry,A,20%,\n", [25, 50]),
        ("carryover", "reservoir,up_to{u},value\nA,{},2\nA,,1\n", [50]),
        ("outlets", "link,volume{u},capacity\ngate,{},0\ngate,{},9\n", [5, 75]),
        ("operations", "date,reservoir,volume{u}\n2001-01-01,A,{}\n2001-02-01,A,\n", [75]),
    ],
)
@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("ft", 0.3048), ("m AOD", 1)])
def test_every_volume_in_store_may_be_a_level(table, text, cells, unit, metres):
    usual = {"toml": TOML, "areas": AREAS, "reservoirs": LAKE, "links": "from,name\nA,gate\n"}
    if table == "carryover":
        usual["reservoirs"] = "reservoir,capacity,initial\nA,100,75\n"
    levels = [(200 + v / 5 if v <= 50 else 190 + v / 2.5) / metres for v in cells]
    by_volume, by_level = (
        basin(**usual | {table: text.format(*typed, u=u)})
        for typed, u in ((cells, ""), (levels, f" ({unit})"))
    )
    assert by_level.digest == by_volume.digest


def test_a_blank_is_no_level_and_a_variant_may_give_one():
    read = basin(areas=AREAS, reservoirs="reservoir,capacity,initial,dead (m)\nA,100,10,\n")
    assert read.network.dead[0] == 0
    raised = read.with_rows(reservoirs={"reservoir": "A", "initial (m)": 220})
    assert raised.network.initial[0] == 75


def test_a_level_with_no_reservoir_is_one_fault():
    with pytest.raises(bp.InputError) as raised:
        basin(areas=AREAS, reservoirs="reservoir,capacity,initial (m)\nA,100,205\n,100,205\n")
    assert [problem.column for problem in raised.value.problems] == ["reservoir"]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"areas": None}, "no levels for A"),
        ({"reservoirs": "reservoir,capacity,initial (ft)\nA,100,205\n"}, "656.168 to 754.5932"),
        ({"stages": "stage,reservoir,below (m)\nban,A+A,205\n"}, "needs volumes"),
        ({"shortfall": "up_to (m),cost\n205,2\n,3\n"}, "neither a known unit"),
    ],
)
def test_a_level_that_cannot_be_read(tables, words):
    usual = {"areas": AREAS, "reservoirs": "reservoir,capacity,initial (m)\nA,100,205\n"}
    assert words in str(problems(**usual | tables)[0])


def test_todays_volumes_may_be_levels_and_a_run_shows_them():
    folder = write(areas=AREAS)
    Path("today.csv").write_text("reservoir,level (m)\nA,220\n")
    frame = pd.DataFrame({"reservoir": ["A"], "level (ft)": [220 / 0.3048]})
    assert [bp.outlook(folder, 2, given).opening[0] for given in ("today.csv", frame)] == [75, 75]
    Path("today.csv").write_text("reservoir,level\nA,220\n")
    with pytest.raises(bp.InputError, match="needs its unit"):
        bp.outlook(folder, 2, "today.csv")
    volumes = bp.run(folder).volumes
    assert volumes["level (m)"].tolist() == approx((200 + volumes.volume / 5).tolist())
