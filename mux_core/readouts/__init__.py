"""Which tags make a photon: one interface, with a package behind it for each kind of camera."""
