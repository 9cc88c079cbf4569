"""Saving a plan, and reading one back that may have been edited by hand."""
