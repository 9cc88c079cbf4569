"""From the inflow records that agencies publish to a basin's history, a step in each module."""
