"""Saving several basins side by side: one page for a board, or a folder of files."""

from collections.abc import Callable
from pathlib import Path

from basinplan.argument_types import checks_types
from basinplan.files.read import PathLike
from basinplan.output import write_files
from basinplan.reporting.page import filled_page, for_a_board, inlined, page_notes
from basinplan.reporting.style import check_format
from basinplan.reporting.supply import side_by_side_text as text
from basinplan.reporting.supply.search_files import search_files, search_targets
from basinplan.reporting.supply.side_by_side_figure import side_by_side_figure
from basinplan.reporting.variant_text import changes_table
from basinplan.studies.supply.side_by_side import SideBySide


def side_by_side_targets(out: Path, figure_format: str) -> list[Path]:
    """The page, or else the table, the figure and the summary."""
    check_format(figure_format)
    is_page = out.suffix.casefold() in (".html", ".htm")
    return [out] if is_page else search_targets(out, "basins", figure_format)


@checks_types
def write_side_by_side(
    found: SideBySide,
    out: PathLike,
    *,
    figure_format: str = "png",
    force: bool = False,
    warn: Callable[[str], None] = lambda warning: None,
) -> None:
    """Save a comparison of basins.

    Args:
        found: What `run` or `safe_yield` returned for several basins.
        out: A .html file for one self-contained page, or a folder for the table and the figure.
        figure_format: "png" or "svg", for the figure in a folder.
        force: Whether to replace files that exist.
        warn: Called if no font here can draw the names.
    """
    targets = side_by_side_targets(Path(out), figure_format)
    contents: dict[Path, bytes | None]
    if len(targets) == 1:
        contents = {targets[0]: _page(found).encode()}
    else:
        figure = side_by_side_figure(found)
        contents = search_files(targets, found.table, figure, found.summary(), warn)
    inputs = [file for each in found.answers.values() for file in each.today.basin.files]
    write_files(contents, force, inputs)


def _page(found: SideBySide) -> str:
    basins = {label: each.today.basin for label, each in found.answers.items()}
    about_files = {str(warning) for basin in basins.values() for warning in basin.warnings}
    notes = [note for basin in basins.values() for note in page_notes(basin, ())]
    return filled_page(
        "side_by_side.html",
        basin=found.first.today.basin,
        basins=basins,
        answer=text.side_by_side_answer(found),
        title=text.table_title(found),
        content=text.side_by_side_table(found),
        intervals=text.interval_tables(found),
        figures=inlined({"basins": side_by_side_figure(found)}),
        is_of_yields=found.is_of_yields,
        changes={label: changes_table(basin) for label, basin in basins.items()},
        warnings=for_a_board(each for each in found.warnings if each not in about_files),
        notes=for_a_board([*found.notes, *notes]),
        versions=found.summary()["versions"],
    )
