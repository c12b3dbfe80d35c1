"""A user's own denoiser: running it, and finding it in a file or a module."""

import importlib
import os
import sys
import threading
import tokenize
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from mux_core.arguments import Array
from mux_core.errors import Cancelled, MuxError
from mux_core.execution.parallel import Progress, check_cancel
from mux_core.priors.data import Data, Denoised
from mux_core.priors.risk import Judge

#: A user's own prior: (image, its standard deviation) -> image.
Denoiser = Callable[[Array, Array], ArrayLike]


def run_own(
    denoiser: Denoiser,
    data: Data,
    strength: None,
    progress: Progress | None,
    cancel: threading.Event | None,
) -> Denoised:
    """Give a denoiser a whole image and a noise map that is nowhere zero, and check its answer."""
    variance = data.variance(np.maximum(Judge(data).blur.image, 0.01 * data.gain))
    given = np.array([data.image, variance])
    image, variance = np.where(data.known, given, data.blur(given, 1))
    try:
        answer = denoiser(image * data.unit, np.sqrt(np.maximum(variance, 1e-12)) * data.unit)
    except (Cancelled, MemoryError):
        raise
    except Exception as error:
        raise MuxError(f"the prior, called with (image, std), failed: {error!r}") from error
    check_cancel(cancel)
    try:
        image = np.asarray(answer, float)
    except (TypeError, ValueError):
        image = np.empty(())
    if image.shape != data.image.shape:
        found = f"the shape {image.shape}" if image.ndim else type(answer).__name__
        raise MuxError(f"the prior must return an image of shape {data.image.shape}, not {found}")
    if not np.isfinite(image[data.known]).all():
        raise MuxError("the prior returned NaN or infinite values")
    return Denoised(image / data.unit)


@dataclass(frozen=True)
class Loaded:
    """A function of a module, or of a file whose text it holds for other processes to run."""

    place: str
    name: str
    text: str | None = field(default=None, repr=False)

    @classmethod
    def of(cls, source: str) -> "Loaded":
        """Run ``file.py:function`` or ``module:function``, and check that the function is there."""
        place, _, name = source.rpartition(":")
        if not place or not name.isidentifier():
            raise MuxError(f"name your own prior as file.py:function, not {source!r}")
        try:
            loaded = cls(place, name)
            if place.lower().endswith(".py"):
                with tokenize.open(path := os.path.abspath(os.path.expanduser(place))) as file:
                    loaded = cls(path, name, file.read())
            function = getattr(_module(loaded.place, loaded.text), name, None)
        except OSError as error:
            raise MuxError(f"{place} could not be loaded: {error}") from error
        except (Exception, SystemExit) as error:
            raise MuxError(f"{place} could not be loaded: {error!r}") from error
        if not callable(function):
            raise MuxError(f"{place} has no function {name!r}")
        return loaded

    def __call__(self, image: Array, std: Array) -> ArrayLike:
        return getattr(_module(self.place, self.text), self.name)(image, std)


@cache
def _module(place: str, text: str | None) -> ModuleType:
    if text is None:
        return importlib.import_module(place)
    module = ModuleType(f"_photon_mux_prior_{abs(hash((place, text)))}")
    module.__file__, sys.modules[module.__name__] = place, module
    if (folder := os.path.dirname(place)) not in sys.path:
        sys.path.append(folder)  # like a script, it may import its neighbours
    exec(compile(text, place, "exec"), vars(module))
    return module
