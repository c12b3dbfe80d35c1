"""Monte Carlo experiments: a frozen spec in, a tidy table out."""
