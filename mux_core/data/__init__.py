"""What is recorded and what is returned: frames and results."""
