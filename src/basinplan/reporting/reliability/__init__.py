"""A run of the rules, in words, figures and files."""
