"""Look-ahead operation: each period, the adaptive model is solved for the rest of the season."""
