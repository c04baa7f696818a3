"""Runs, previews, sweeps and the history. No widget and no viewer."""
