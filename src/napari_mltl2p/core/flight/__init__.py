"""Cubes that are on a map: their lines, from a table or from the cube, and the sensor's frame."""
