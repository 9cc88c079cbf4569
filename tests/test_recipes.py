"""Each recipe in the manual, run as it is printed, against figures worked out by hand."""

import re

import pytest
from pytest import approx
from support import MONTHLY, ROOT, basin, csv

import basinplan as bp

BASE, *SECTIONS = re.split(r"(?m)^## ", (ROOT / "docs/questions/recipes.md").read_text("utf-8"))
RECIPES = {section.partition("\n")[0]: section for section in SECTIONS}
MONTHS = [f"{2000 + (n + 9) // 12}-{(n + 9) % 12 + 1:02}-01" for n in range(24)]

# The lake's inflow and the weir's, which repeat; what to look at; and its first values.
CHECKS = {
    "A hands-off flow": ([0], [3, 12, 40], "intake", [0, 7, 20]),
    "A flow requirement that may be missed": ([0], [0], "river", [8, 8, 2, 0]),
    "A release that rises with storage": ([16], [0], "river", [5, 4.25]),
    "A flood pool with a channel limit": ([40, 16, 16], [0], "channel", [20, 14, 0]),
    "Tiers by lake level, decided once a year": (
        [10, 10, 10, *[40] * 9],
        [0],
        "farms",
        [6] * 3 + [4.8] * 12 + [6],
    ),
    "A year type": ([15], [0], "river", [4] * 6 + [2] * 6),
    "Balancing two lakes": ([16], [0], "gorge", [20, 0]),
    "Hedging": ([0], [0], "farms", [6 * 0.84, 6 * (0.2 + 0.016 * 24.96)]),
    "A rolling licence": ([0], [20], "intake", [20, 10, *[0] * 10, 20, 10, 0]),
    "Seepage": ([16], [0], "Lake", [59.4, 58.806]),
    "Demand that follows the weather": (
        [16],
        [0],
        "town",
        [0.2592 * d for d in (31, 30, 31, 31, 28, 31, 30, 31 * 1.1)],
    ),
    "A desalination plant": ([0], [0], "desalination", [0, 12, 15]),
}


def files_in(text):
    return dict(re.findall(r"`(\w+)\.csv`\n```csv\n(.*?)```", text, re.S))


@pytest.mark.parametrize("title", RECIPES)
def test_each_recipe_does_what_it_says(title):
    lake, weir, name, wanted = CHECKS[title]
    rows = [(day, lake[n % len(lake)], weir[n % len(weir)]) for n, day in enumerate(MONTHS)]
    tables = files_in(BASE) | files_in(RECIPES[title])
    ran = bp.run(basin(toml=MONTHLY, shortfall=None, history=csv("date,Lake,Weir", rows), **tables))
    found = [
        *ran.flows.flow[ran.flows.name == name],
        *ran.deliveries.delivered[ran.deliveries.user == name],
        *ran.volumes.volume[ran.volumes.reservoir == name],
    ]
    assert found[: len(wanted)] == approx(wanted)
