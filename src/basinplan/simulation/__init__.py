"""A policy meets real inflow: one state, one step of physics, and one loop with recorders.

It uses NumPy only. Many runs go side by side, along the last axis of each array.
"""
