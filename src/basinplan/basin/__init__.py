"""The Basin type, with its curves, inflows and checks. No files, no solver."""
