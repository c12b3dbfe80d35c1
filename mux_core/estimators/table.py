"""The one table of methods, presets included, which every front end reads."""

import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import cycle
from types import MappingProxyType
from typing import Any

from mux_core.data.result import Result
from mux_core.errors import MuxError
from mux_core.estimators import counting, mle, pairwise, patterns
from mux_core.plot.style import Style
from mux_core.priors import BUILT_IN, HOW_TO_ADD, PRIORS, Prior
from mux_core.priors.own import Denoiser, Loaded


@dataclass(frozen=True)
class Method:
    """An estimator: its name, its label for figures, a summary, and the options that it reads.

    Attributes
    ----------
    has_std : bool
        Whether its result has error bars.
    needs_rows_and_columns : bool
        Whether it refuses frames of any other wiring.
    on_tags : bool
        Whether it can use time tags that are not cut into frames.
    """

    name: str
    label: str
    summary: str
    run: Callable[[Any, Any], Result] | None = field(repr=False)  # None if it takes no frames
    options: tuple[str, ...] = ()
    has_std: bool = False
    needs_rows_and_columns: bool = False
    on_tags: bool = False
    of_counts: str = field(default="", repr=False)  # on tags, its method of a readout's `Counts`
    streams: bool = field(default=False, repr=False)  # `run` takes runs of frames, one at a time
    style: Style = field(default=Style(), repr=False)
    legend: str = field(default="", repr=False)  # beside other methods, if not `label`
    base: str = field(default="", repr=False)  # the estimator of a preset
    fixed: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)

    @property
    def keeps_events(self) -> bool:
        """Internal: whether its sum of time tags grows with them."""
        return self.of_counts == "likelihood"

    def preset(self, name: str, label: str, style: Style, **fixed: Any) -> "Method":
        """Internal: this estimator with some options fixed, so that one name stands for a curve."""
        has_std = self.has_std and "prior" not in fixed
        named: dict[str, Any] = {"name": name, "label": label, "legend": "", "base": self.name}
        return replace(self, **named, style=style, fixed=fixed, has_std=has_std)


# The colours are Okabe and Ito's and Paul Tol's colour-blind-safe hues, of middling lightness so
# that they stand out on white and on near-black. There are too many to tell apart, so markers
# differ too, and the multiphoton family shares one hue and differs in its dashes.
_PRIOR = ("prior", "prior_strength")
_MULTIPHOTON = Method(
    "multiphoton",
    "Multiphoton",
    "The paper's method: shares a frame among its patterns of up to four photons.",
    patterns.multiphoton,
    ("max_photons",),
    needs_rows_and_columns=True,
    style=Style("#009E73", "diamond"),
    legend="Multiphoton (4 photons)",
    fixed={"max_photons": 4},
)
_MLE = Method(
    "mle",
    "Exact MLE",
    "Maximises the exact likelihood, for any number of photons in a frame.",
    mle.mle,
    ("dead_frames", "blindness", "blinding", *_PRIOR),
    has_std=True,
    on_tags=True,
    of_counts="likelihood",
    style=Style("#D55E00", "circle"),
)
# In the order in which they are listed and drawn. `_MLE` with each prior follows, then `_FULL`.
_ROWS = (
    Method(
        "coincidence",
        "Coincidence counting",
        "Counts the row and column tags that arrive together, and corrects nothing.",
        None,
        on_tags=True,
        of_counts="coincidence",
        style=Style("#A6761D", "triangle_dot"),
    ),
    Method(
        "naive",
        "Naive",
        "Counts a photon at every crossing of fired lines, ghosts included.",
        counting.naive,
        style=Style("#E69F00", "triangle"),
    ),
    Method(
        "single_photon",
        "Single-photon",
        "Uses only the frames with no photon or one.",
        counting.single_photon,
        style=Style("#56B4E9", "square"),
    ),
    Method(
        "unambiguous",
        "Unambiguous",
        "Also uses frames that lie in one row or one column.",
        counting.unambiguous,
        needs_rows_and_columns=True,
        style=Style("#999933", "inverted_triangle"),
        legend="Unambiguous frames",
    ),
    Method(
        "random",
        "Random assignment",
        "Picks one of each ambiguous frame's smallest patterns at random.",
        patterns.random,
        ("rng",),
        needs_rows_and_columns=True,
        style=Style("#AA4499", "plus"),
        legend="Random pattern",
    ),
    _MULTIPHOTON.preset(
        "multiphoton2",
        "Multiphoton (2 photons)",
        Style("#66C2A5", "square_pin", "dotted"),
        max_photons=2,
    ),
    _MULTIPHOTON.preset(
        "multiphoton3",
        "Multiphoton (3 photons)",
        Style("#33B08C", "triangle_pin", "dashed"),
        max_photons=3,
    ),
    _MULTIPHOTON,
    Method(
        "pairwise",
        "Pairwise",
        "A closed form from row-column coincidences, consistent at any flux.",
        pairwise.pairwise,
        ("clip", "dead_frames", *_PRIOR),
        has_std=True,
        needs_rows_and_columns=True,
        on_tags=True,
        of_counts="closed_form",
        streams=True,
        style=Style("#CC79A7", "hex"),
    ),
    _MLE,
)
_FULL = Method(
    "full",
    "Full readout",
    "An array with a wire for every pixel, simulated from the truth.",
    None,
    ("rng",),
    has_std=True,
    style=Style("#8C8C8C", "circle_dot", "dashed"),
)
_PRIOR_STYLES = (
    Style("#1F7BC0", "star"),
    Style("#7B61D9", "star_dot"),
    Style("#CC6677", "diamond_dot", "dashed"),
    Style("#44AA99", "hex_dot", "dotted"),
)

_table: dict[str, Method] = {}
_labels: dict[str, str] = {}
_adding = threading.Lock()

#: Every method and preset by name.
TABLE: Mapping[str, Method] = MappingProxyType(_table)
#: The label of every method and preset that can be compared on simulated frames.
LABELS: Mapping[str, str] = MappingProxyType(_labels)
#: The estimators that `reconstruct` runs on frames.
METHODS: Mapping[str, Method] = MappingProxyType({m.name: m for m in _ROWS if m.run and not m.base})
#: The methods for time tags that are not cut into frames.
TAG_METHODS = tuple(method.name for method in _ROWS if method.on_tags)


def _fill() -> None:
    # A stored study keeps its methods in this order, so it must not depend on the order of adding.
    priors = [PRIORS[name] for name in (*BUILT_IN, *sorted(PRIORS.keys() - BUILT_IN))]
    with_priors = [
        _MLE.preset(f"mle_{prior.name}", f"{_MLE.label} + {prior.label}", style, prior=prior.name)
        for prior, style in zip(priors, cycle(_PRIOR_STYLES))
    ]
    for method in (*with_priors[len(BUILT_IN) :], _FULL):
        _table.pop(method.name, None)
        _labels.pop(method.name, None)
    for method in (*_ROWS, *with_priors, _FULL):
        _table[method.name] = method
        if method.run or method is _FULL:
            _labels[method.name] = method.legend or method.label


_fill()


def add_prior(denoiser: Denoiser, name: str | None = None) -> str:
    """Give your own denoiser a name, so that it can be chosen wherever ``"tv"`` can.

    It becomes ``prior=name`` in `reconstruct`, and the method ``"mle_" + name`` in studies and in
    dashboards made afterwards. Adding a name again replaces its denoiser.

    Parameters
    ----------
    denoiser : callable
        ``(image, std) -> image``, all of one shape and in the unit of the flux. It may be called
        from several threads at once.
    name : str, optional
        Letters, digits and underscores. By default it is the function's name.

    Returns
    -------
    str
        The name.
    """
    if not callable(denoiser):
        raise MuxError(f"a prior is a function (image, std) -> image, not {denoiser!r}")
    if name is not None and not (isinstance(name, str) and name.isidentifier()):
        raise MuxError(f"a prior's name has only letters, digits and underscores, not {name!r}")
    if name in BUILT_IN:
        raise MuxError(f"{name!r} is a built-in prior; give yours another name")
    prior = Prior.of(denoiser, name)
    with _adding:
        is_new = prior.name not in PRIORS
        PRIORS[prior.name] = prior
        if is_new:
            _fill()
    return prior.name


def load_prior(source: str) -> str:
    """Add ``file.py:function`` or ``module:function`` as a prior, and return its name.

    This runs the file, so `source` must never come from a link, an upload or a stored setting.
    """
    loaded = Loaded.of(source)
    return add_prior(loaded, loaded.name)


def own_priors(keys: Iterable[str]) -> dict[str, Denoiser]:
    """The users' denoisers behind some keys of `LABELS`, for another process to add."""
    priors = [PRIORS[name] for key in keys if (name := TABLE[key].fixed.get("prior"))]
    return {prior.name: prior.denoiser for prior in priors if prior.denoiser is not None}


def check_method(key: object) -> str:
    """Return `key` if it is in `LABELS`."""
    if not isinstance(key, str) or key not in LABELS:
        hint = f" {HOW_TO_ADD}" if str(key).startswith("mle_") else ""
        raise MuxError(f"Unknown method {key!r}; choose from {', '.join(LABELS)}.{hint}")
    return key


def estimator_call(key: str, prior_strength: float | None = None) -> tuple[str, dict[str, Any]]:
    """Return the method and the options that a key of `LABELS` passes to `reconstruct`.

    `prior_strength` is among the options if the key's prior has one.
    """
    method = TABLE[check_method(key)]
    options = dict(method.fixed)
    if "prior" in options and PRIORS[options["prior"]].has_strength:
        options["prior_strength"] = prior_strength
    return method.base or method.name, options
