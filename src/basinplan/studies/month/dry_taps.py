"""Warnings that a user is heading for a period with no water at all."""

import numpy as np

from basinplan.basin.rows import user_label
from basinplan.basin.scales import negligible_volume
from basinplan.errors import counted
from basinplan.studies.month.season_outlook import SeasonOutlook

_WORTH_A_WARNING = 0.1  # the chance, which is that of a dry season
_MOST_USERS = 5


def dry_tap_warnings(found: SeasonOutlook) -> tuple[str, ...]:
    """The likeliest first. They name no option, as they go on the page too."""
    lived, noise = found.lived, negligible_volume(found.basin)
    gets_nothing = (lived.demand > noise) & (lived.delivered <= noise)
    chances, warnings = found.chance(np.any(gets_nothing, axis=0)), []
    at_risk = np.flatnonzero(chances >= _WORTH_A_WARNING - 1e-9)
    for n in at_risk[np.argsort(-chances[at_risk], kind="stable")][:_MOST_USERS]:
        first = int(gets_nothing[:, n].any(axis=1).argmax())
        name = user_label(*found.basin.network.releases.names[n])
        how_likely = "in every trace" if chances[n] == 1 else f"with a chance of {chances[n]:.0%}"
        warnings.append(
            f"The user {name} is heading for a period with no water at all, {how_likely}. The "
            f"earliest is {found.when(first)}. {_remedy(found, n, first)}"
        )
    if (others := len(at_risk) - _MOST_USERS) > 0:
        warnings.append(f"So {'is' if others == 1 else 'are'} {counted(others, 'other user')}.")
    return tuple(warnings)


def _remedy(found: SeasonOutlook, user: int, first: int) -> str:
    basin, orders = found.basin, found.orders
    if not orders or first >= len(found.season.demand):
        return (
            "To ration it instead, start a drought stage sooner or ease one that stops it, or give "
            "it a minimum or an earlier priority."
        )
    if found.season.owed[first, user].max() <= negligible_volume(basin):
        return (
            "It was promised nothing then. A new promise may give it some, if storage has risen "
            "or it accepts more risk; a minimum would make sure of it."
        )
    remedies = ["give it a minimum", "make a smaller promise now"]
    if not orders.this_period or not orders.this_period["inflow_known"]:
        remedies.append("give each period's orders once its inflow is known")
    if "bought" not in orders.paths and basin.reserve.any():
        remedies.append("lower the reserve or rank it after this user")
    return f"To ration it instead, {', '.join(remedies[:-1])}, or {remedies[-1]}."
