"""Faults of a few lines, blocks or frequencies: a cheap screen, and a fit where it sees a sign."""
