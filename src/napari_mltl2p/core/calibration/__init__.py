"""Learning a detector profile, and checking one against a cube."""
