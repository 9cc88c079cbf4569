"""What stands behind `pyomo solve`."""
