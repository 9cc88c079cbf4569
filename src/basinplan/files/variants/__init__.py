"""Laying a variant's rows over its base, whether they come from files or from Python."""
