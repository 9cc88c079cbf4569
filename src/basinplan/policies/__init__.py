"""What decides each period, and the table of methods that train those policies."""
