"""``python -m mux_dashboard`` is the ``photon-mux`` command."""

from mux_dashboard.cli import main

if __name__ == "__main__":
    main()
