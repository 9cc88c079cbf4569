"""Driving solvers, choosing among equal optima, and the Plan type."""
