"""The files and columns of a saved plan."""

from collections.abc import Iterator

from basinplan.basin.schema import LINK_INDEX, PERIOD, RESERVOIR, USER, Field, Table

PLAN_FORMAT = 2
SUMMARY = "summary.json"


def _values(read: str, *unread: str) -> Iterator[Field]:
    yield Field(read, "number", "A figure of the plan.", required=True, param=read)
    yield from (Field(name, "name", "For people only.", "", param=name) for name in unread)


_DELIVERED = Field("delivered", "number", "The mean in operation.", param="delivered")
RELEASES = Table("releases", (RESERVOIR, USER, PERIOD, *_values("release", "demand"), _DELIVERED))
TRANSFERS = Table("transfers", (*LINK_INDEX, PERIOD, *_values("flow", "energy")))
_PATHS = ("inflow", "volume", "spill", "water_value", "chance_below", "bought")
STORAGE = Table("storage", (RESERVOIR, PERIOD, *_values(*_PATHS)))
TABLES = (RELEASES, TRANSFERS, STORAGE)
