"""The cube, and the facts that travel with it."""
