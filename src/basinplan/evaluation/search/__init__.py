"""Searches that run the rules many times: yield, size and the tuning of control curves."""
