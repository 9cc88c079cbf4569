"""Saving an outlook: one page to send out, or a folder of tables and figures."""

from collections.abc import Callable, Mapping
from pathlib import Path

from matplotlib.figure import Figure

from basinplan.argument_types import checks_types
from basinplan.errors import bad_input
from basinplan.files.folder import SETTINGS_FILE
from basinplan.files.read import PathLike
from basinplan.files.tables.sheets import csv_bytes
from basinplan.output import without_nan, write_files
from basinplan.reporting.month import outlook_text
from basinplan.reporting.month.outlook_figures import OUTLOOK_FIGURES, outlook_figures
from basinplan.reporting.page import filled_page, for_a_board, inlined, page_notes
from basinplan.reporting.promise.plan_tables import order_sentences, order_tables
from basinplan.reporting.style import check_format, picture_files
from basinplan.studies.month.season_outlook import SeasonOutlook

_TABLES = ("storage", "stages", "allocation", "releases", "deliveries", "energy")


def outlook_targets(out: Path, figure_format: str) -> list[Path]:
    """The page, or else the tables and then the figures. They may share a folder with a plan."""
    check_format(figure_format)
    if out.suffix.casefold() in (".html", ".htm"):
        return [out]
    if out.suffix[1:].isalpha() and not out.is_dir():
        message = f"cannot write an outlook as {out.suffix}"
        raise bad_input(message, "Name a .html file or a folder.", out)
    if (out / SETTINGS_FILE).exists():
        raise bad_input("this folder holds a basin", "Name another.", out)
    tables = [out / f"outlook_{name}.csv" for name in _TABLES]
    return tables + [out / f"outlook_{name}.{figure_format}" for name in OUTLOOK_FIGURES]


@checks_types
def write_outlook(
    outlook: SeasonOutlook,
    out: PathLike,
    *,
    figure_format: str = "png",
    force: bool = False,
    warn: Callable[[str], None] = lambda warning: None,
) -> None:
    """Save an outlook.

    Args:
        outlook: What `outlook` returned.
        out: A .html file for one self-contained page, or a folder for CSV tables and figures.
        figure_format: "png" or "svg", for the figures in a folder.
        force: Whether to replace files that exist.
        warn: Called if no font here can draw the names.
    """
    targets, drawn = outlook_targets(Path(out), figure_format), outlook_figures(outlook)
    contents: dict[Path, bytes | None]
    if len(targets) == 1:
        contents = {targets[0]: _page(outlook, drawn).encode()}
    else:
        pictures = dict(zip(OUTLOOK_FIGURES, targets[len(_TABLES) :], strict=True))
        contents, tables = picture_files(pictures, drawn, warn), outlook.tables()
        for path, name in zip(targets, _TABLES, strict=False):
            rows = [without_nan(list(row.values())) for row in tables[name]]
            contents[path] = csv_bytes([list(tables[name][0]), *rows]) if rows else None
    write_files(contents, force, outlook.basin.files)


def _page(found: SeasonOutlook, drawn: Mapping[str, Figure]) -> str:
    summary = found.summary()
    return filled_page(
        "outlook.html",
        figures=inlined(drawn),
        basin=found.basin,
        summary=summary,
        start=found.when(0),
        basis=outlook_text.basis(found),
        answer=outlook_text.outlook_answer(found, summary),
        storage=outlook_text.storage_tables(found, summary),
        storage_key=for_a_board(outlook_text.storage_key(found, summary)),
        bands=outlook_text.band_tables(found, summary),
        stages=outlook_text.stage_tables(found, summary),
        allocation=found.shares and outlook_text.allocation_table(found),
        allocation_key=[outlook_text.ALLOCATION_KEY],
        orders=found.orders and for_a_board(order_sentences(found.orders)),
        order_tables=order_tables(found.orders) if found.orders else {},
        warnings=for_a_board([*found.alarms, *found.basin.inflow_used.warnings]),
        notes=for_a_board(page_notes(found.basin, [*found.notes, *found.warnings])),
    )
