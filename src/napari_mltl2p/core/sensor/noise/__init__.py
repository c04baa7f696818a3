"""N: its level in each band, and its correlations."""
