"""Serve the dashboard: to one person on loopback, or to a group behind a password."""
