"""From a Pyomo instance to its optimum, on any solver. It knows nothing of water."""
