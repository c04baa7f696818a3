"""What is learnt from the whole cube before a run: noise, subspace and faulty fibres."""
