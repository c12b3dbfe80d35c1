"""What a pass over a recording adds up. Sums of two stretches can be added."""
