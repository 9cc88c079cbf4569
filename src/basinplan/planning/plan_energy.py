"""The energy of fixed orders through the basin's seasons, from which a plan has its firm energy."""

from basinplan.simulation.energy import Generation
from basinplan.simulation.ledger import Ledger
from basinplan.simulation.loop import Trial, simulate
from basinplan.simulation.monte_carlo import first_seasons
from basinplan.simulation.physics import Physics
from basinplan.simulation.schedule import Schedule

_SEASONS = 2000  # the most that are used


def fixed_plan_generation(schedule: Schedule, seed: int) -> Generation:
    """A user's edits that cannot be simulated are left out, as the orders already obey them."""
    basin = schedule.basin
    inflow, counts = first_seasons(basin, _SEASONS, seed, _SEASONS)
    orders = schedule if not schedule.refusal else Schedule(basin, schedule.release, schedule.flow)
    ledger = Ledger(basin.network)
    simulate([Trial(orders, Physics(basin), [ledger])], inflow.T, counts)
    return Generation.of(basin.network, ledger.energy, counts)
