"""Layers, panes, contrast and regions: all that touches the viewer."""
