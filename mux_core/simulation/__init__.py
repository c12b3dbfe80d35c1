"""What light falls on the array, and the frames or time tags that the array makes of it."""
