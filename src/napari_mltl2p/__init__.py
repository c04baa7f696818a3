"""Denoising and destriping of hyperspectral cubes with MLTL2p."""
