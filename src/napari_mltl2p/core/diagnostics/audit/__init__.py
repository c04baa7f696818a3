"""Looks at the finished L, S and residual, knowing nothing of the corrections that were made."""
