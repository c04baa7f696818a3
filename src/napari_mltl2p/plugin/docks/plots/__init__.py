"""The plots of the Inspect dock and of sweeps."""
