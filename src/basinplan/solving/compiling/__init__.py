"""From a Pyomo instance to a scaled Program."""
