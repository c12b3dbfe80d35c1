"""From a reader's chunks to ordered tags or frames, as a set-up describes them."""
