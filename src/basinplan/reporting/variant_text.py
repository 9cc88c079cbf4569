"""What a variant changes in its base, as a table."""

from basinplan.basin.basin import Basin
from basinplan.reporting.text import Table


def changes_table(basin: Basin) -> Table:
    changes = basin.variation.changes if basin.variation else ()
    return ["", "table", "row", "cells"], [list(change) for change in changes]
