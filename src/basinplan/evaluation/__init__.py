"""Judging plans: simulation, comparison, backtests and sweeps."""
