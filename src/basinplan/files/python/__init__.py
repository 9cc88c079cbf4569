"""Input that is given in Python in place of a file."""
