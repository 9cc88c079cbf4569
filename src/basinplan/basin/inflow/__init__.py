"""A basin's inflow: distributions, the history, forecasts and synthetic years."""
