"""The learned prior: the network, run in patches and in several orientations."""

import threading
from itertools import product

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.parallel import Progress, part_of, run
from mux_core.priors.data import Data, Denoised
from mux_core.priors.network import forward, inputs
from mux_core.priors.risk import Judge
from mux_core.priors.total_variation import best_total_variation

_PATCH, _MARGIN = 352, 32  # pixels a side that one run keeps, and those that it only looks at
_PIXELS = 2**20  # the orientations together see at most this many, unless there is only one
_RIVAL_PIXELS = 2**18  # on a larger image total variation is too slow a rival, and a blur serves
_USUAL_SHARE = 0.8  # of the network beside its rival, where the data cannot tell them apart
_BINS = 1.3  # in the width of the best blur, at least
_REACH = 6  # standard deviations by which the network may move a pixel


def learned(
    data: Data, strength: None, progress: Progress | None, cancel: threading.Event | None
) -> Denoised:
    """Denoise with the network, and mix in a plainer prior as far as the data prefer that."""
    if data.flat:
        return data.even()
    judge = Judge(data)
    side = judge.bin_side(_BINS)
    small, *nudged = (copy.binned(side) for copy in judge.copies)
    turns = min(max(_PIXELS // small.image.size, 1), 8)
    jobs = [(small, turn) for turn in range(turns)] + [(copy, 0) for copy in nudged]
    images = run(lambda job: _turned(*job, cancel), jobs, progress=part_of(progress, 0, 0.8))
    mean = np.mean(images[:turns], axis=0)
    # Every orientation follows the noise about as far as the first does.
    answers = [mean, *(mean + image - images[0] for image in images[turns:])]
    own = judge.trial([data.settled(data.unbinned(image, side)) for image in answers])
    rival, name = judge.blur, "a blur"
    if small.image.size <= _RIVAL_PIXELS:
        rival, name = (
            best_total_variation(judge, part_of(progress, 0.8, 1), cancel)[0],
            "the TV prior",
        )
    mixed = judge.mix(own, rival, _USUAL_SHARE)
    share = f"{1 - mixed.setting:.0%}"
    note = f"The network suits this scene poorly, so {share} of the image is from {name}."
    return Denoised(mixed.image, note=note if mixed.setting < 0.5 else None)


def _turned(data: Data, turn: int, cancel: threading.Event | None) -> Array:
    """The network's image with the data in one of their eight orientations."""

    def view(image: Array) -> Array:
        image = image.T if turn & 2 else image
        image = image[::-1] if turn & 4 else image
        return image[::-1, ::-1] if turn & 1 else image

    out = np.empty(data.image.shape)
    given = [view(part) for part in (data.image, data.floor, data.gain, data.known)]

    def patch(corner: tuple[int, ...]) -> None:
        seen = tuple(slice(max(0, at - _MARGIN), at + _PATCH + _MARGIN) for at in corner)
        kept = tuple(slice(min(at, _MARGIN), min(at, _MARGIN) + _PATCH) for at in corner)
        view(out)[seen][kept] = forward(*inputs(*(part[seen] for part in given)))[kept]

    corners = product(*(range(0, side, _PATCH) for side in given[0].shape))
    run(patch, corners, cancel=cancel)
    reach = _REACH * np.sqrt(data.variance(np.maximum(out, data.image)))
    return out.clip(data.image - reach, data.image + reach)
