"""The sensor model, D = L + S + N, and its fit to a cube. `fitting.py` gives the order."""
