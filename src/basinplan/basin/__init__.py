"""The Basin type, its curves and inflows, and the files that hold it."""
