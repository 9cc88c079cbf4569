"""pandas takes long to load, so it is left until a result is asked for as a table."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = "DataFrame"


def data_frame(rows_or_columns: Any) -> DataFrame:
    import pandas

    return pandas.DataFrame(rows_or_columns)
