"""The method: settings, estimation and the two-phase solver."""
