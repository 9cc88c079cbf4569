"""Years that are lived under the rules: what happened, who was short and why, and the profit."""
