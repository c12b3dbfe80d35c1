"""How work is run: compiled kernels and their cache, and the one pool of threads."""
