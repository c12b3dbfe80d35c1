"""Whether a recording fits the model, and what to tell the user."""
