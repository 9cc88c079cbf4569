"""Finding the dated rows in a file, however it is laid out."""
