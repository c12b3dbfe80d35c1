"""The entry point of ``panel serve dashboard``."""

from mux_dashboard.app import create_page

create_page().servable(title="photon-mux")
