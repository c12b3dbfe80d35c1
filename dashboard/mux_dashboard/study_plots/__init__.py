"""How studies are shown, in charts and in words. The views, reports and command share it."""
