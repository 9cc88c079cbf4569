"""From a basin to a Plan: build the program, solve it, break ties, diagnose and verify."""
