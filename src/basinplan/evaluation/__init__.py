"""Judging plans: comparisons, backtests and sweeps."""
