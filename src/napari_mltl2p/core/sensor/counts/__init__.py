"""Cubes of few photon counts, whose noise is far from Gaussian."""
