"""Model files, and what a user has changed in them."""
