"""Plan an exposure: how much light to let in, and for how long."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

import mux_core as mux
from mux_core.errors import MuxError
from mux_core.studies.spec import OneArray, Point

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_PPF = 1e-6


@dataclass(frozen=True, kw_only=True)
class Planner(OneArray):
    """The PPF, attenuation, frames and seconds that reach a target PSNR on a scene.

    At each PPF that the source can supply, the bound predicts the frames needed, and trials of
    that many frames check it. `prediction` has the former at once. The summary is the plan at
    the PPF that needs the fewest frames, beside what each method scored there. Scores are on
    the absolute scale.

    Attributes
    ----------
    target_psnr
        In dB.
    photon_rate
        Photons a second that the whole array would detect with no attenuation.
    window
        The length of a frame, in seconds.
    ppfs
        The candidates. Those above ``photon_rate * window`` give way to that value.
    max_frames
        The most frames to simulate in a trial. Where the plan needs more, ``frames`` is below
        ``frames_predicted``, and ``frames_simulated`` extrapolates with MSE ∝ 1/frames.
    """

    name = "planner"
    title = "Planner"

    methods: tuple[str, ...] = ("mle",)
    trials: int = 5
    target_psnr: float = 25.0
    photon_rate: float = 2e8
    window: float = 1e-7
    ppfs: tuple[float, ...] = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0)
    max_frames: int = 2_000_000

    def prediction(self) -> pd.DataFrame:
        """Return, for each PPF, the optical density and what the bound says it needs."""
        import pandas as pd

        ppfs, frames = np.array(self._candidates), self._predicted
        return pd.DataFrame(
            {
                "ppf": ppfs,
                "od": np.maximum(np.log10(self.photon_rate * self.window / ppfs), 0),
                "frames_predicted": frames,
                "seconds_predicted": frames * self.window,
                "bound_method": self._bound_method,
                "best": np.arange(len(ppfs)) == frames.argmin(),
            }
        )

    @cached_property
    def _candidates(self) -> list[float]:
        supplied = float(f"{self.photon_rate * self.window:.12g}")
        if supplied < _FEWEST_PPF:
            raise MuxError(
                f"{self.photon_rate:g} photons a second in a window of {self.window:g} s is only "
                f"{supplied:g} photons per frame. Is the window in seconds?"
            )
        return sorted({min(ppf, supplied) for ppf in self.ppfs})

    @property
    def _bound_method(self) -> str:
        return "exact" if mux.crb_method(self.shape) == "exact" else "approximate"

    @property
    def _target_mse(self) -> float:
        return 10 ** (-self.target_psnr / 10)

    @cached_property
    def _predicted(self) -> np.ndarray:
        truths = (self._truth(Point(self.shape, ppf, 1, self.shape)) for ppf in self._candidates)
        bounds = [mux.crb(t, 1, method=self._bound_method).mean() / t.max() ** 2 for t in truths]
        return np.ceil(np.array(bounds) / self._target_mse)

    def _n_points(self) -> int:
        return len(self._candidates)

    def _plan(self) -> list[Point]:
        counts = np.clip(self._predicted, 1, self.max_frames)
        return [
            Point(self.shape, ppf, math.ceil(count), self.shape)
            for ppf, count in zip(self._candidates, counts, strict=True)
        ]

    def _complete(self, table: pd.DataFrame, points: list[Point], bounds: np.ndarray) -> None:
        table["target_psnr"] = self.target_psnr
        for name, column in self.prediction().set_index("ppf").loc[table["ppf"]].items():
            table[name] = column.to_numpy()
        for end in ("", "_low", "_high"):
            needed = table["frames"] * table[f"mse{end}"] / self._target_mse
            table[f"frames_simulated{end}"] = needed.round()

    def _summarise(self, table: pd.DataFrame) -> pd.DataFrame:
        plan = ["ppf", "od", "frames_predicted", "seconds_predicted", "bound_method", "target_psnr"]
        check = ["method", "scale", "frames", "psnr", "psnr_low", "psnr_high", "frames_simulated"]
        return table.loc[table["best"], plan + check].reset_index(drop=True)
