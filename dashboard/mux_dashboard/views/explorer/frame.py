"""One frame of a few photons, and what its fired lines tell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import mux_core as mux
from mux_core.camera.wiring import AXES
from mux_dashboard.state import Snapshot

COLUMNS = ("Row", "Column", "Kind", "Flux", "Posterior")
PHOTON, GHOST, RULED_OUT = "photon", "ghost", "ruled out"


@dataclass(frozen=True, eq=False)
class Frame:
    """`lines` are those that fired, and `fired` marks them in the (m, n, k) wiring."""

    setup: Snapshot
    wiring: str
    flux: np.ndarray
    photons: list[tuple[int, int]]
    in_the_dark: list[tuple[int, int]]
    lines: list[int]
    fired: np.ndarray
    posterior: np.ndarray

    @classmethod
    def of(cls, setup: Snapshot, wiring: str, clicked: list[tuple[int, int]]) -> Frame:
        """Land photons on the `clicked` pixels that have light."""
        flux = setup.flux()
        photons = [photon for photon in clicked if flux[photon] > 0]
        in_the_dark = [photon for photon in clicked if flux[photon] == 0]
        wired = mux.Layout(flux.shape, wiring=wiring).pixel_lines
        lines = sorted({int(line) for photon in photons for line in wired[photon]})
        posterior = mux.posterior(flux, lines=lines, wiring=wiring)
        fired = np.isin(wired, lines)
        return cls(setup, wiring, flux, photons, in_the_dark, lines, fired, posterior)

    @property
    def rows(self) -> list[int]:
        return sorted({row for row, _ in self.photons})

    @property
    def cols(self) -> list[int]:
        return sorted({col for _, col in self.photons})

    def crossings(self) -> list[tuple[int, int, str, float, float]]:
        """Return the `COLUMNS` of every pixel whose row and column fired."""
        return [
            (i, j, self._kind(i, j), float(self.flux[i, j]), float(self.posterior[i, j]))
            for i in self.rows
            for j in self.cols
        ]

    def _kind(self, i: int, j: int) -> str:
        return PHOTON if (i, j) in self.photons else GHOST if self.fired[i, j].all() else RULED_OUT

    def table(self) -> list[tuple[object, ...]]:
        return [(i, j, kind, f"{f:.3g}", f"{p:.1%}") for i, j, kind, f, p in self.crossings()]

    def csv(self) -> bytes:
        rows = ([name.lower() for name in COLUMNS], *self.crossings())
        return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()

    def verdict(self) -> str:
        a, b = len(self.rows), len(self.cols)
        if not a:
            return "An empty frame: no line fired. Click a pixel to land a photon on it."
        fired = f"{_count(a, 'row')} and {_count(b, 'column')} fired"
        if a == b == 1:
            return f"Single: {fired}, so the photon is at their crossing."
        if min(a, b) == 1:
            return f"Unambiguous: {fired}, so every crossing must hold a photon."
        ghosts = a * b - len(self.photons)
        if self.fired.shape[2] > 2:
            return self._with_more_axes(fired, ghosts)
        if not ghosts:
            return (
                f"Ambiguous: {fired}. Every crossing holds a photon, but the readout cannot tell."
            )
        return (
            f"Ambiguous: {fired}. Of the {a * b} crossings, {ghosts} "
            f"{'is a ghost' if ghosts == 1 else 'are ghosts'}, and the readout cannot tell which."
        )

    def _with_more_axes(self, fired: str, ghosts: int) -> str:
        left = int(self.fired.all(axis=2).sum()) - len(self.photons)
        layout = mux.Layout(self.flux.shape, wiring=self.wiring)
        frame = mux.Frames.from_hits(layout, 1, [0] * len(self.lines), self.lines)
        kind = "Ambiguous" if frame.census()["ambiguous"] else "Unambiguous"
        if not ghosts:
            return f"{kind}: {fired}, and every crossing holds a photon."
        share = {0: "every one", ghosts: "none"}.get(left, f"{ghosts - left} of them")
        axes = " or ".join(AXES[2 : self.fired.shape[2]])
        return (
            f"{kind}: {fired}, which alone would leave {_count(ghosts, 'ghost')}. "
            f"A silent {axes} rules out {share}."
        )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number > 1)}"
