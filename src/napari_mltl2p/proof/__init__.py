"""Evidence of what a restoration did: derived maps, and the report. It needs no display."""
