"""An image while the camera runs: the pass of `Scan`, fed as the tags arrive."""
