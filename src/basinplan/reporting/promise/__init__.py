"""Plans, comparisons and backtests, in words, tables and figures."""
