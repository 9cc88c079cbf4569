"""A basin's physics and limits in words, each with what the plan makes of it."""

from collections.abc import Iterator

import numpy as np

from basinplan.basin.rows import link_label, user_label
from basinplan.basin.terms.outlets import outlet_tables
from basinplan.errors import amount
from basinplan.planning.plan import Plan
from basinplan.reporting.formula_text import formula_uses
from basinplan.reporting.text import Table, percent

_MOST_ROWS = 40


def feature_table(plan: Plan) -> Table:
    rows = [
        *_at_reservoirs(plan),
        *_on_the_way(plan),
        *_in_groups(plan),
        *_at_dams(plan),
        *_by_formulas(plan),
    ]
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS:] = [[f"and {len(rows) - _MOST_ROWS:,} more", "", "", ""]]
    return ["what", "where", "as stated", "in the plan"], rows


def _at_reservoirs(plan: Plan) -> Iterator[list[str]]:
    network, unit = plan.basin.network, plan.basin.settings.volume_unit
    volume, spill = plan.paths["volume"], plan.paths["spill"].sum(axis=1)
    below = (np.maximum(network.rule_curve - volume, 0) * (network.target_cost > 0)).max(axis=1)
    for n, name in enumerate(network.names):
        if network.passes_on[n]:
            yield [
                "Junction",
                name,
                f"passes on to {network.names[network.spill_to[n]]}",
                amount(spill[n], unit),
            ]
        for what, lost in plan.losses.items():
            if name in lost:
                yield [what, name, "varies with the volume", f"{amount(lost[name], unit)} lost"]
        if network.has_target[n]:
            outcome = (
                f"missed by up to {amount(below[n], unit)}"
                if below[n] > 1e-6 * volume[n].max()
                else "met"
            )
            yield [
                "Rule curve",
                name,
                f"up to {amount(network.rule_curve[n].max(), unit)}",
                outcome,
            ]
        if network.spill_cost[n]:
            yield [
                "Flood damage",
                name,
                f"{amount(network.spill_cost[n])} a unit",
                f"{amount(spill[n], unit)} spilled",
            ]


def _on_the_way(plan: Plan) -> Iterator[list[str]]:
    basin, network, unit = plan.basin, plan.basin.network, plan.basin.settings.volume_unit
    _, delivered, flow = plan.whole_season()
    changes = np.abs(network.ramps.changes(flow[:, None]))[:, 0]
    for key in dict.fromkeys(link.key for link in basin.links if link.delay or link.ramp < np.inf):
        own = np.array([each[:3] == key for each in network.transfers.keys])
        if network.delay[own].any():
            yield [
                "Travel time",
                link_label(*key),
                f"{amount(network.delay[own].max())} periods",
                f"{amount(flow[own].sum(), unit)} sent",
            ]
        if (ramped := own[network.ramps.entry]).any():
            most, largest = network.ramps.most[ramped].max(), changes[ramped].max()
            yield [
                "Ramp",
                link_label(*key),
                f"{amount(most, unit)} a period",
                f"changes by up to {amount(round(largest, 9))}",
            ]
    returned: dict[tuple[str, str, float], float] = {}
    for entry, target, _, share in zip(*network.returns, strict=True):
        route = user_label(*network.releases.keys[entry][:2]), network.names[target], float(share)
        returned[route] = returned.get(route, 0) + share * delivered[entry]
    for (user, target, share), volume in returned.items():
        yield ["Return flow", user, f"{share:.0%} to {target}", amount(volume, unit)]


def _in_groups(plan: Plan) -> Iterator[list[str]]:
    basin, unit = plan.basin, plan.basin.settings.volume_unit
    _, delivered, flow = plan.whole_season()
    groups: dict[tuple[str, str, object, int], list] = {}
    for cap in basin.network.caps:
        limit = cap.limit
        part = cap.first if limit.over == "total" else 0
        groups.setdefault((limit.group, limit.over, limit.place, part), []).append(cap)
    for (group, over, *_), caps in groups.items():
        used = [float(cap.used(delivered, flow)) for cap in caps]
        limit, noun = caps[0].limit, unit
        if limit.per:
            others = [float(cap.used_by_other(delivered, flow)) for cap in caps]
            used = [own / other for own, other in zip(used, others, strict=True) if other > 0]
            noun = f"times {limit.per}"
        low, high = min(cap.minimum for cap in caps), max(cap.maximum for cap in caps)
        bounds = []
        if low > 0:
            bounds.append(f"at least {amount(low, noun)}")
        if high < np.inf:
            bounds.append(f"at most {amount(high, noun)}")
        span = " to ".join(
            dict.fromkeys(basin.period_names[t - 1] for t in (caps[0].first, caps[-1].last))
        )
        stated = f"{' and '.join(bounds)} {'in all' if over == 'total' else 'a period'}, {span}"
        yield [
            "Ratio" if limit.per else "Group limit",
            group,
            stated,
            " to ".join(dict.fromkeys(amount(round(f(used), 9)) for f in (min, max) if used)),
        ]


def _at_dams(plan: Plan) -> Iterator[list[str]]:
    network, unit = plan.basin.network, plan.basin.settings.volume_unit
    tables, users = outlet_tables(plan.basin, network.transfers), network.releases
    for key in dict.fromkeys(network.transfers.keys[entry][:3] for entry in tables):
        own = [entry for entry in tables if network.transfers.keys[entry][:3] == key]
        table = np.concatenate([tables[entry].y for entry in own])
        stated = f"{amount(table.min())} to {amount(table.max(), unit)} a period, by the volume"
        largest = round(plan.schedule.flow[own].max(), 9)
        yield ["Outlet", link_label(*key), stated, f"up to {amount(largest)}"]
    for entry in {users.owner[n]: n for n in network.same_share[:, 0]}.values():
        share = plan.schedule.release[entry] / users.maximum[entry]
        yield ["One share", user_label(*users.keys[entry][:2]), "in every period", percent(share)]


def _by_formulas(plan: Plan) -> Iterator[list[str]]:
    basin = plan.basin
    for each in formula_uses(basin) if basin.figures else ():
        assert basin.figures
        values = basin.figures.values[:, basin.network.formulas.index[each["name"]]]
        means = values @ basin.figures.sequences.probability
        span = " to ".join(dict.fromkeys(amount(round(float(f(means)), 9)) for f in (min, max)))
        kind, stated = (
            ("Formula", "; ".join(each["formulas"])) if each["formulas"] else ("Series", "by date")
        )
        yield [kind, each["name"], stated, f"{span} on average"]
