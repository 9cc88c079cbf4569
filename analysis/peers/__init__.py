"""The same programs written the plain way in other libraries, each run as a script."""
