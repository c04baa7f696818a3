"""L: the few spectra that the scene is made of, and what they predict."""
