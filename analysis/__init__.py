"""Studies that run from a checkout: `python -m analysis paper | records | speed`."""
