"""pandas takes long to load, so it is left until a result is asked for as a table."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = "DataFrame"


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
