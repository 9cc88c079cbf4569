"""The outlook, in words, figures and files."""
