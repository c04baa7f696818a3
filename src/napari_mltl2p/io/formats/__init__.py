"""Containers: one module a format."""
