"""Simulate and reconstruct images from row-column multiplexed single-photon cameras.

>>> import mux_core as mux
>>> flux = mux.scene("camera", shape=(32, 32), ppf=3)
>>> result = mux.reconstruct(mux.simulate(flux, 100_000, rng=0))
>>> mux.psnr(flux, result.flux, scale="absolute") > 24
True

Names load on first use, so importing the package is instant.
"""

import sys

import lazy_loader

from mux_core._moved import MovedModules

sys.meta_path.insert(0, MovedModules())

__version__ = "0.1.0"
# The public names are listed once, in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
