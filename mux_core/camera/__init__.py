"""What a camera is: its pixels and lines, its faults, and how it behaves in time."""
