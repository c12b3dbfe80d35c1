"""Measuring an array from its own tags: delays, jitter, dead time, pulses and faulty lines."""
