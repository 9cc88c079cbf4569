"""A folder for each of the manual's questions, and what they share."""
