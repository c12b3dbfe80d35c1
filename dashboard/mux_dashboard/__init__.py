"""The photon-mux dashboard: `App`, or any one view, displays as the last line of a notebook cell.

Names load on first use, so that the ``photon-mux`` command starts at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
