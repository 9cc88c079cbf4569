"""A table that is too large to hold as text, read a piece at a time."""

import gzip
import io
import zlib
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from basinplan.arrays import Array
from basinplan.errors import Diagnostics, bad_input
from basinplan.files.tables.formats import ZIP
from basinplan.files.tables.layout import Layout, find_layout, header_score
from basinplan.files.tables.sheets import split_at, split_csv, value_text
from basinplan.files.tables.text import codec_of, read_text, tidy_text

PIECE_BYTES = 4_000_000
PIECE_ROWS = 500_000
_PARQUET, _GZIP = b"PAR1", b"\x1f\x8b"


class Piece(NamedTuple):
    """Some of a table's rows. A column is a list of text, or a pandas Series."""

    layout: Layout
    delimiter: str = ""
    done: float = 1.0  # the share of the table that has been read with it

    def labels(self, at: int) -> tuple[list[str], Array]:
        """A column's distinct cells as text, and for each row its position among them."""
        cells: Any = self.layout.columns[at]
        if isinstance(cells, list):
            distinct = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
            return list(distinct), np.fromiter(map(distinct.__getitem__, cells), int, len(cells))
        position, values = cells.factorize(use_na_sentinel=False)
        blanks = values.isna()
        return ["" if b else value_text(v) for v, b in zip(values, blanks, strict=True)], position

    def numbers(self, at: int) -> Array | None:
        """The column's values, if it is stored as numbers."""
        cells: Any = self.layout.columns[at]
        if isinstance(cells, list) or cells.dtype.kind not in "iuf":
            return None
        return cells.to_numpy(float, na_value=np.nan)


def file_pieces(
    path: Path, known: Collection[str], expected: str, found: Diagnostics
) -> Iterator[Piece]:
    """From CSV, which may be in a .gz, or from Parquet.

    Args:
        path: The file.
        known: Headings by which to find the header.
        expected: A header to suggest if there is none.
        found: Takes the faults in the table's layout.
    """
    if not path.is_file():
        raise bad_input("there is no such file", "Name a CSV or Parquet file.", path)
    try:
        with path.open("rb") as stream:
            start = stream.read(len(_PARQUET))
            stream.seek(0)
            if start == _PARQUET:
                yield from _parquet_pieces(stream, path)
            else:
                texts = _texts(stream, start.startswith(_GZIP), path, found)
                yield from _csv_pieces(texts, path, known, expected, found)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or "it is damaged"
        raise bad_input(f"cannot read this file ({reason})", "Fetch it again.", path) from None


def frame_pieces(frame: Any, name: str) -> Iterator[Piece]:
    """From a DataFrame, whose rows are counted from 1. A named index counts as a column."""
    if named := [each for each in frame.index.names if each and each not in frame.columns]:
        frame = frame.reset_index(named)
    for first in range(0, max(len(frame), 1), PIECE_ROWS):
        rows = frame.iloc[first : first + PIECE_ROWS]
        yield _frame_piece(rows, name, first, len(frame))


def _frame_piece(rows: Any, name: str, first: int, total: int) -> Piece:
    columns = [rows.iloc[:, at] for at in range(rows.shape[1])]
    numbers = range(first + 1, first + len(rows) + 1)
    layout = Layout(name, 0, list(map(str, rows.columns)), columns, numbers)
    return Piece(layout, done=(first + len(rows)) / max(total, 1))


def _parquet_pieces(stream: IO[bytes], path: Path) -> Iterator[Piece]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise bad_input("Parquet needs pyarrow", "Run: pip install pyarrow", path) from None
    try:
        file, first = pyarrow.parquet.ParquetFile(stream), 0
        # pandas stores an index that has no name as a column too.
        columns = [n for n in file.schema_arrow.names if not n.startswith("__index_level_")]
        for batch in file.iter_batches(PIECE_ROWS, columns=columns):
            rows = batch.to_pandas(ignore_metadata=True)
            yield _frame_piece(rows, str(path), first, file.metadata.num_rows)
            first += len(rows)
    except pyarrow.ArrowException:
        raise bad_input("this Parquet file is damaged", "Fetch it again.", path) from None


def _texts(
    stream: IO[bytes], is_packed: bool, path: Path, found: Diagnostics
) -> Iterator[tuple[str, float]]:
    """Whole lines, each time with the share of the file that has been read."""
    size = path.stat().st_size
    if size <= PIECE_BYTES and not is_packed:
        yield read_text(path, found), 1.0
        return
    data: Any = gzip.GzipFile(fileobj=stream) if is_packed else stream
    if (start := data.read(PIECE_BYTES)).startswith(ZIP):
        raise bad_input("this is an archive or a workbook", "Unpack it, or save it as CSV.", path)
    codec = codec_of(start, path, found)
    data.seek(0)
    lines = io.TextIOWrapper(data, codec)
    try:
        while text := lines.read(PIECE_BYTES) + lines.readline(PIECE_BYTES):
            yield tidy_text(text, path), stream.tell() / size
    except UnicodeError:
        raise bad_input(f"the text is not valid {codec}", "Save it as UTF-8.", path) from None


def _csv_pieces(
    texts: Iterator[tuple[str, float]],
    path: Path,
    known: Collection[str],
    expected: str,
    found: Diagnostics,
) -> Iterator[Piece]:
    """Each piece after the first is read as a table of its own, under the first one's header."""
    text, done = next(texts, ("", 1.0))
    sheet = split_csv(text, path, lambda rows: header_score(rows, known)[:2])
    layout = find_layout(sheet, known, expected, found)
    yield Piece(layout, sheet.delimiter, done)
    header, before = text.split("\n")[layout.header_row - 1], text.count("\n")
    for text, done in texts:
        later = split_at(f"{header}\n{text}", path, sheet.delimiter, first_row=before)
        own = Diagnostics()  # what is said of the header has been said
        rows = replace(find_layout(later, known, expected, own), header_row=layout.header_row)
        found.errors += own.errors
        yield Piece(rows, sheet.delimiter, done)
        before += text.count("\n")
