import dataclasses
import threading

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import mux_core as mux
from mux_core import studies
from mux_core.studies import runner, spec

SPEC = studies.PPFSweep(
    shape=(5, 7),
    ppfs=[0.5, 1, 2],
    n_frames=2000,
    trials=6,
    methods=["naive", "random", "multiphoton", "mle", "full"],
)


@pytest.fixture(scope="module")
def whole():
    return studies.run(SPEC)


@pytest.fixture
def simulations(monkeypatch):
    """The frames of every simulation, in order."""
    made, simulate = [], mux.simulate

    def recording(*args, **options):
        made.append(frames := simulate(*args, **options))
        return frames

    monkeypatch.setattr(mux, "simulate", recording)
    return made


def stop_after(share, **options):
    cancel = threading.Event()
    with pytest.raises(mux.Cancelled):
        studies.run(
            SPEC, cancel=cancel, progress=lambda done: done >= share and cancel.set(), **options
        )


@pytest.mark.parametrize("threads", [1, 5])
def test_the_numbers_do_not_depend_on_the_threads(threads, whole):
    before = mux.get_threads()
    mux.set_threads(threads)
    try:
        assert_frame_equal(studies.run(SPEC).trials, whole.trials, check_exact=True)
    finally:
        mux.set_threads(before)


def test_other_points_methods_and_trials_change_no_number(whole):
    part = dataclasses.replace(SPEC, ppfs=[0.1, 2], methods=["random", "full"], trials=2)
    chosen = "ppf == 2 and trial < 2 and method in ['random', 'full']"
    expected = whole.trials.query(chosen)["mse"].tolist()
    assert len(expected) == 4
    assert studies.run(part).trials.query(chosen)["mse"].tolist() == expected


def test_every_trial_and_seed_has_frames_of_its_own(whole):
    other = studies.run(dataclasses.replace(SPEC, seed=1))
    errors = [*whole.trials["mse"], *other.trials["mse"]]
    assert len(set(errors)) == 2 * 3 * 6 * 5


def test_all_methods_of_a_trial_see_the_same_frames(simulations, monkeypatch):
    seen, run_method = {}, spec.run_method

    def recording(key, frames, **options):
        seen.setdefault(id(frames), []).append(key)
        return run_method(key, frames, **options)

    monkeypatch.setattr(spec, "run_method", recording)
    studies.run(SPEC)
    assert len(simulations) == 3 * 6
    assert [seen[id(frames)] for frames in simulations] == [list(SPEC.methods)] * 18


def test_the_table_is_the_mean_of_the_trials(whole):
    expected = whole.trials.groupby(["ppf", "method"], sort=False)["mse"].mean()
    table = whole.table
    assert list(zip(table["ppf"], table["method"], strict=True)) == list(expected.index)
    np.testing.assert_allclose(table["mse"], expected)
    np.testing.assert_allclose(table["psnr"], -10 * np.log10(expected))
    for name in ("mse", "psnr", "flux_error"):
        assert ((table[f"{name}_low"] < table[name]) & (table[name] < table[f"{name}_high"])).all()


def test_partial_results_stream_and_stay_as_they_were(whole, monkeypatch):
    monkeypatch.setattr(runner, "_next_time", lambda started, pause: started)
    partials, shares = [], []
    studies.run(SPEC, partial=partials.append, progress=shares.append)
    counts = [result.trials_done[0] for result in partials]
    assert counts == sorted(counts)
    assert counts[0] < counts[-1]
    assert shares == sorted(shares)
    assert shares[-1] == 1
    early = partials[0]
    assert not early.complete
    assert early.seconds_left > 0
    assert len(early.trials.merge(whole.trials)) == len(early.trials) == 5 * counts[0]
    assert set(early.summary["method"]) == set(SPEC.methods)


@pytest.mark.parametrize("kind", studies.STUDIES.values())
def test_a_result_with_no_trials_has_empty_tables(kind):
    result = studies.StudyResult(kind())
    assert (len(result.table), len(result.summary), len(result.trials)) == (0, 0, 0)
    assert "0 of" in result._repr_html_()


def test_an_interrupted_run_resumes_without_repeating_a_trial(whole, simulations, tmp_path):
    path = tmp_path / "kept.npz"
    stop_after(0.3, checkpoint=path)
    kept = studies.StudyResult.load(path)
    done, total = kept.trials_done
    assert 0 < done < total
    assert 0 < studies.estimate_seconds(SPEC, resume=kept) < studies.estimate_seconds(SPEC)
    simulations.clear()
    resumed = studies.run(SPEC, checkpoint=path)
    assert len(simulations) == total - done
    assert_frame_equal(resumed.table, whole.table, check_exact=True)


def test_a_checkpoint_grows_and_never_shrinks(whole, simulations, tmp_path):
    path = tmp_path / "kept.npz"
    for trials in (2, 6, 3):
        result = studies.run(dataclasses.replace(SPEC, trials=trials), checkpoint=path)
        assert set(result.table["trials"]) == {trials}
    assert len(simulations) == 3 * 6
    assert_frame_equal(studies.StudyResult.load(path).table, whole.table, check_exact=True)


def test_the_trials_of_another_study_are_neither_used_nor_overwritten(whole, tmp_path):
    path = tmp_path / "kept.npz"
    whole.save(path)
    before = path.read_bytes()
    other = dataclasses.replace(SPEC, n_frames=100)
    for options in ({"checkpoint": path}, {"resume": whole}):
        with pytest.raises(mux.MuxError, match="differs in n_frames"):
            studies.run(other, **options)
    assert path.read_bytes() == before


def test_an_unwritable_checkpoint_is_refused_before_any_work(simulations, tmp_path):
    with pytest.raises(mux.MuxError, match="does not exist"):
        studies.run(SPEC, checkpoint=tmp_path / "missing" / "kept.npz")
    assert not simulations
