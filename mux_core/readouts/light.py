"""How the brightness varies, from lines that share no pixel.

Such lines are of one *kind*, as rows are. Only a varying brightness makes one fire more often while
another is held, so each tag looks at two *witnesses* of its kind: is the first held, and are both?
"""

from dataclasses import dataclass

import numpy as np

from mux_core.arguments import Array
from mux_core.execution.jit import inline

WITNESSES = 64  # of each line

_HALF = np.uint64(WITNESSES // 2)
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # the top bits of a time times this are as good as random
_SIGMAS = 4.0  # by which coincidences must exceed chance before they are corrected for
_MOST_HELD = 0.95
_NOTABLE_VARIATION, _NOTABLE_CROSSTALK = 0.02, 0.005


def witnesses_of(kinds: Array) -> Array:
    """Return, for each line, others of its kind, evenly spread; the number of lines for none.

    Its neighbours, which may have crosstalk, are left out wherever there are others.
    """
    order, sizes = np.argsort(kinds, kind="stable"), np.bincount(kinds)
    size, first = sizes[kinds][:, None], (np.cumsum(sizes) - sizes)[kinds][:, None]
    near = 1 + (size > 3)
    shifts = near + np.arange(WITNESSES) * (size + 1 - 2 * near) // WITNESSES
    others = order[first + (np.argsort(order)[:, None] - first + shifts) % size]
    return np.where(size > 1, others, kinds.size).astype(np.uint32)


@inline
def held_witnesses(
    until: Array, hold: Array, window: int, witnesses: Array, line: int, time: int
) -> tuple[bool, bool]:
    """Tell whether a tag finds its first witness held, and whether it finds both.

    A witness that fired within the `window` does not count: a photon's twin blinds it to nothing.
    """
    drawn, last = np.uint64(time) * _MIXER >> np.uint64(58), np.uint32(hold.size - 1)
    a, b = witnesses[line, drawn], witnesses[line, drawn ^ _HALF]
    first = (until[a] > time) & (until[a] - hold[min(a, last)] < time - window)
    return first, first & (until[b] > time) & (until[b] - hold[min(b, last)] < time - window)


def telling_share(hold: Array, window: int) -> Array:
    """Return the share of each line's hold-off in which it counts as a held witness."""
    return (1 - (window + 1) / np.maximum(hold, 1)).clip(0)


@dataclass(frozen=True)
class Light:
    """What the witnesses showed.

    Attributes
    ----------
    needed : int
        The lines that must be live for a tag: 1 if lines go blind, and all of a pixel's if it does.
    variation : float
        By what share the light is brighter than its mean while a line is held. If it varies slowly,
        this is its variance over its mean squared.
    held, spread : float
        The mean and the standard deviation, over the tags, of the share of lines that are held.
        The latter is 0 for light that is either on or off.
    """

    needed: int
    variation: float = 0.0
    held: float = 0.0
    spread: float = 0.0

    @classmethod
    def of(
        cls,
        tags: Array,
        blind: Array,
        witnesses: Array,
        beside: Array,
        *,
        needed: int,
        bunched: bool,
        n_tiles: int = 1,
    ) -> "Light":
        """Compare with steady light the tags that came `beside` one held witness, and two."""
        held, total = np.append(blind, 0)[witnesses], tags.sum(dtype=float)
        seen, chance = 2.0 * beside[0], 2 * float(tags @ held.mean(axis=1))
        if bunched and excess(chance, seen):  # as just after a flash
            return cls(needed, float(seen / chance - 1))
        if not (more := excess(seen, chance)):
            return cls(needed)
        # The photon that holds a witness also holds lines that some tags would have needed.
        unshaded = max(1 - needed * (needed - 1) * n_tiles * ((tags / total) ** 2).sum(), 0.5)
        others = np.roll(witnesses, WITNESSES // 2, 1)
        both = (held * np.append(blind, 0)[others]).mean(axis=1)
        spread = excess(2.0 * beside[1], 2 * float(tags @ both) * (1 + more) ** 2) ** 0.5
        mean = min(float(beside[0] / total / unshaded), 0.9)
        differ = np.mean((others != witnesses) | (witnesses == tags.size)) > 0.99
        return cls(needed, float((1 + more) / unshaded - 1), mean, mean * spread * differ)

    def lit(self, span: int, lost: Array, n_lines: int, *, any_: bool = False) -> Array:
        """Return the time, counted by its brightness, for which all of `n_lines` lines were live.

        That is `span` without `lost`; with `any_`, the time for which any of them was. The
        brightest moments give too few tags, which is made good from `spread`.
        """
        lit = np.maximum(span - lost * (1 + self.variation), (span - lost) / 20)
        if not self.spread:
            return lit
        held = np.clip([self.held - self.spread, self.held + self.spread], 1e-6, _MOST_HELD)
        live = 1 - held**n_lines if any_ else (1 - held) ** n_lines
        true = np.average(live, weights=(1 - held) ** -self.needed)
        apparent = max(1 - held.mean() * np.mean((1 - live) / held), true / 2)
        return lit / (2 - true / apparent) if true < apparent else lit * true / apparent


def excess(seen: float, chance: float) -> float:
    """Return ``seen / chance - 1``, or 0 if noise explains it. Both count each event twice."""
    clear = chance > 0 and seen - chance > _SIGMAS * np.sqrt(seen + chance + 8)
    return float(seen / chance - 1) if clear else 0.0


def notes_on(variation: float, doubled: float) -> tuple[str, ...]:
    """Say what was allowed for. The share `doubled` of the tags has one on a neighbouring line."""
    varying = "The brightness varies, which was allowed for in making good the dead time."
    crosstalk = (
        f"{doubled:.1%} of the tags come with one on a neighbouring line, as from crosstalk. Two "
        "such tags were counted as one photon."
    )
    return (varying,) * (variation > _NOTABLE_VARIATION) + (crosstalk,) * bool(
        doubled > _NOTABLE_CROSSTALK
    )
