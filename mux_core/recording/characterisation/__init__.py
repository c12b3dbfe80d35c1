"""What a dark and a flat recording tell about an array, and the calibration file that keeps it."""
