"""Time tags on any wiring: a photon is a coincidence of all its lines."""
