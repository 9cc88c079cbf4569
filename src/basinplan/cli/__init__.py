"""The command line, and the hooks for `pyomo solve`."""
