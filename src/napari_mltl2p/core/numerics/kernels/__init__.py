"""Linear algebra on many small matrices at once, one in each lane of a vector."""
