"""What light falls on the array, and the frames or time tags that the array makes of it."""

import lazy_loader

# Earlier releases had `simulate` in a module of this name.
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submod_attrs={"frames": ["simulate"]})
