"""Saving a cube, whole or not at all."""
