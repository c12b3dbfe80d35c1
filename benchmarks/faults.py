"""Whether the flux is right or the first warning names the cause, and what the ledger costs.

python benchmarks/faults.py drawn [DRAWS]     cameras with one or two faults
python benchmarks/faults.py healthy [DRAWS]    false alarms
python benchmarks/faults.py cost
"""

import sys
import time
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.remove(str(Path(__file__).parent))  # its recordings.py would hide that of the tests
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from ledger import mishaps

import mux_core as mux


def faults(draws=1000, first=0):
    drawn, outcomes = Counter(), Counter()
    for seed in range(first, first + draws):
        kinds, run = mishaps.draw(seed, 1 + seed % 2)
        share, keys = mishaps.judge(run)
        kept = mishaps.keeps_the_rule(run, share, keys)
        outcome = "right" if abs(share - 1) <= 0.03 else "named" if kept else "wrong"
        drawn.update([*kinds, "all"])
        outcomes.update((kind, outcome) for kind in (*kinds, "all"))
        if not kept:
            print(f"draw {seed}: {' and '.join(kinds)} gave {share:.3f}, {keys}", flush=True)
    print("| fault | draws | flux within 3% | cause named | neither |\n|---|---|---|---|---|")
    for kind in (*mishaps.KINDS, "all"):
        counts = (outcomes[kind, outcome] for outcome in ("right", "named", "wrong"))
        print(f"| {kind} | {drawn[kind]} | {' | '.join(map(str, counts))} |")


def healthy(draws=1000, first=0):
    alarms, errors = 0, []
    for seed in range(first, first + draws):
        share, keys = mishaps.judge(mishaps.draw(seed, 0)[1])
        alarms += bool(keys)
        errors.append(abs(share - 1))
        if keys or not errors[-1] <= 0.03:
            print(f"draw {seed}: {share:.3f}, {keys}", flush=True)
    print(f"{alarms} of {draws} raised an alarm. The flux was off by at most {max(errors):.1%}.")


def cost():
    """Processor time for 10⁷ tags with the ledger, over that without, as the best of five."""
    photons = mux.scene("coffee", shape=(32, 32), ppf=5e6)
    array = {"skew": "5ns", "jitter": "100ps", "dead_time": "50ns", "rng": 0}
    tags = mux.simulate_tags(photons, 1, window="167ms", **array)
    (first := mux.Recording(tags, rows="1-32", cols="33-64")).reconstruct()

    def seconds(setup, method):
        began = time.process_time()
        mux.Recording(tags, setup).reconstruct(method)
        return time.process_time() - began

    bare = mux.Setup(rows="1-32", cols="33-64")
    for method, (told, setup) in (
        ("pairwise", ("a saved set-up", first.setup)),
        ("pairwise", ("only the channels", bare)),
        ("mle", ("only the channels", bare)),
    ):
        pairs = []
        for _ in range(5):
            with mock.patch("mux_core.ledger.auditor.Auditor.suits", return_value=False):
                without = seconds(setup, method)
            pairs.append((seconds(setup, method), without))
        audited, without = np.min(pairs, axis=0)
        print(f"{method}, given {told}: {audited / without - 1:+.0%} on {without:.2f} s")


if __name__ == "__main__":
    {"drawn": faults, "healthy": healthy, "cost": cost}[sys.argv[1]](*map(int, sys.argv[2:]))
