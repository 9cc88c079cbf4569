"""The sets, parameters, variables and constraints, a block to a file."""
