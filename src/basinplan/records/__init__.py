"""Turning the inflow records that agencies publish into history.csv."""
