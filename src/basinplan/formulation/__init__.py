"""The Pyomo sets, parameters, variables and constraints, a block per file."""
