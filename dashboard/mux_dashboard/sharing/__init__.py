"""Links, experiment files and exports: one serialisable `Experiment` is behind all three."""
