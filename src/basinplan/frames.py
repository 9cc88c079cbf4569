"""pandas takes long to load, so it is left until a result is asked for as a table."""

import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from pandas import DataFrame, Series
else:

    class DataFrame:
        """Stands for pandas' own in a signature."""

    class Series:
        """Likewise."""


# Rows as dicts, or a dict of columns or of one row.
Table: TypeAlias = DataFrame | Series | Iterable[Mapping[str, Any]] | Mapping[str, Any]


def is_pandas(given: object, *kinds: str) -> bool:
    """Whether it is of one of these classes, such as "Series". This never loads pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, tuple(getattr(pandas, kind) for kind in kinds))


def data_frame(rows_or_columns: Any) -> DataFrame:
    import pandas

    return pandas.DataFrame(rows_or_columns)


def dated_frame(rows_or_columns: Any) -> DataFrame:
    """Where there is a `date`, which is text, a last column `timestamp` has it for plotting."""
    import numpy

    frame = data_frame(rows_or_columns)
    if "date" in frame:  # in seconds, as finer units reach only from 1677 to 2262
        frame["timestamp"] = numpy.array(frame["date"].tolist(), "M8[s]")
    return frame
