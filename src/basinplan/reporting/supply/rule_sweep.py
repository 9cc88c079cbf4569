"""A sweep of the rules, as a table and as a figure."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from basinplan.basin.factors import is_factor
from basinplan.basin.rows import user_label
from basinplan.reporting.promise.study_figures import factor_label
from basinplan.reporting.style import house_style, panels, shared_legend, short
from basinplan.reporting.text import layout, percent

_MOST_USERS, _MOST_SETTINGS = 8, 8


def _short_of_water(table: Any) -> tuple[Any, list[str]]:
    """The rows that were run, each with a label, and the labels of the users who lack most."""
    rows = table[table["status"] == "run"].copy()
    rows["label"] = list(map(user_label, rows["reservoir"], rows["user"]))
    least = rows.groupby("label", sort=False)["volume_reliability"].min().nsmallest(_MOST_USERS)
    return rows, [label for label in rows["label"].unique() if label in least.index]


def rule_sweep_text(table: Any) -> str:
    factors, (rows, labels) = list(filter(is_factor, table.columns)), _short_of_water(table)
    stages = [name for name in table.columns if name.startswith("years with ")]
    body = []
    for point, own in table.groupby(factors, sort=False):
        cells = [own["status"].iloc[0], *[""] * (len(labels) + len(stages) - 1)]
        if own.index[0] in rows.index:
            users = rows.loc[own.index].set_index("label")
            cells = [
                f"{percent(user.annual_reliability)} ({user.years_failed:.0f})"
                for user in users.loc[labels].itertuples()
            ]
            cells += [f"{own[stage].iloc[0]:.0f}" for stage in stages]
        body.append([*(f"{value:.10g}" for value in point), *cells])
    title = "The share of years with the whole demand met (and the years with a failure)"
    return layout(title, [*factors, *labels, *stages], body, left=len(factors))


def rule_sweep_figure(table: Any) -> Figure:
    """The first factor runs along the axis; each setting of the others gets a row."""
    (factor, *others), (rows, labels) = filter(is_factor, table.columns), _short_of_water(table)
    settings = list(rows.groupby(others, sort=False))[:_MOST_SETTINGS] if others else [((), rows)]
    titles = {
        "annual_reliability": "Years with the whole demand met",
        "volume_reliability": "Volume met",
    }
    with house_style():
        figure, axes = panels(2 * len(settings), 2.9, columns=2)
        for row, (values, part) in enumerate(settings):
            held = "".join(
                f"\n{name} {value:g}" for name, value in zip(others, values, strict=True)
            )
            for each, (column, title) in zip(axes[2 * row :], titles.items(), strict=False):
                for label in labels:
                    own = part[part["label"] == label].sort_values(factor)
                    each.plot(own[factor], own[column], marker="o", label=short(label))
                each.set(title=title + held, xlabel=factor_label(factor))
                each.yaxis.set_major_formatter(PercentFormatter(1))
        shared_legend(figure, axes[0])
    return figure
