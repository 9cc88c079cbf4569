"""Yields, sizes, tuned curves and sweeps of the rules, in words, figures and files."""
