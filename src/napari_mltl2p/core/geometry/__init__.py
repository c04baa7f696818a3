"""Which pixels form a line."""
