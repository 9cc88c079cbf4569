"""Benders decomposition (the L-shaped method), for plans on many inflow sequences."""
