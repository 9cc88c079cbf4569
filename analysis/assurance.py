"""How often an assured promise is delivered on years that it was not made from."""

from dataclasses import replace
from pathlib import Path

import basinplan
from basinplan.basin.factors import with_demand
from basinplan.reporting.text import layout, percent
from basinplan.simulation.statistics import chance_of_so_few

STRAIN = 2


def run(paths: list[Path], reliabilities: list[float]) -> None:
    rows = []
    for path in paths:
        basin = basinplan.read_basin(path)
        # A reserve hides a promise that is too bold, and so does a demand that is always met.
        no_finals = tuple(replace(row, final=None) for row in basin.reservoirs)
        strained = with_demand(replace(basin, reservoirs=no_finals), STRAIN)
        for case, tested in (("as given", basin), (f"demand × {STRAIN}, no reserve", strained)):
            for reliability in reliabilities:
                unpriced = replace(tested, shortfall=())  # so that no other method is run
                found = basinplan.backtest(unpriced, ["assured"], reliability=reliability).summary()
                own, years = found["methods"]["assured"], found["years"]
                least = min(1 - user["cut_chance"] for user in own["users"])
                shares = (
                    reliability,
                    own["water_promised"] / tested.network.releases.maximum.sum(),
                    own["promise_kept_chance"],
                    least,
                    own["reserve_chance"],
                )
                chance = chance_of_so_few(round(least * years), years, reliability)
                rows.append([path.name, case, years, *map(percent, shares), f"{chance:.2f}"])
    header = ["basin", "case", "years", "stated", "promised", "all delivered", "least for a user"]
    print(layout("Each year left out", [*header, "reserve left", "by chance"], rows, left=2))
