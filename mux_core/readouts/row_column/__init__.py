"""Time tags of rows and columns: a photon is a pair. Every time here is in picoseconds."""
