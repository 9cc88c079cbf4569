"""Plans, comparisons, backtests and sweeps. Each chooses its seasons and calls the one loop."""
