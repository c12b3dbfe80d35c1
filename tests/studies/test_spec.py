import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import mux_core as mux
from mux_core import studies
from mux_core.studies import PPFSweep, Study

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.slow
@pytest.mark.parametrize("kind", studies.STUDIES.values())
@pytest.mark.parametrize("scene", ["stars", [[1, 2], [3, 4]], np.arange(600.0).reshape(20, 30) / 7])
def test_a_spec_is_frozen_hashable_and_survives_a_file(kind, scene, tmp_path):
    spec = kind(scene=scene, rotation=30, trials=3, seed=2**63)
    with pytest.raises(dataclasses.FrozenInstanceError):
        spec.trials = 4
    spec.save(tmp_path / "spec.json")
    for copy in (Study.load(tmp_path / "spec.json"), pickle.loads(pickle.dumps(spec))):
        assert copy == spec
        assert hash(copy) == hash(spec)
    assert dataclasses.replace(spec, seed=1) != spec
    assert dataclasses.replace(spec) == spec


def test_equivalent_spellings_give_one_spec():
    tidy = PPFSweep(shape=(8, 8), ppfs=(1.0, 2.0), methods=("naive", "mle"), n_frames=1000)
    assert tidy == PPFSweep(
        shape=8, ppfs=np.array([2, 1, 2]), methods=["mle", "naive"], n_frames=1e3
    )
    assert PPFSweep(methods="mle", ppfs=3) == PPFSweep(methods=["mle"], ppfs=[3.0])


def test_a_picture_is_kept_whatever_happens_to_its_source(tmp_path):
    pixels = np.random.default_rng(0).integers(1, 255, (12, 12), dtype=np.uint8)
    path = tmp_path / "scene.png"
    Image.fromarray(pixels).save(path)
    expected = mux.scene(path, shape=6, ppf=2, rotation=20)
    spec = PPFSweep(scene=path, shape=6, rotation=20, n_frames=10)
    path.unlink()
    np.testing.assert_allclose(spec.example("naive", 2)[0], expected)

    array = pixels.astype(float)
    spec = PPFSweep(scene=array, shape=6, rotation=20, n_frames=10)
    array[:] = 1
    np.testing.assert_allclose(spec.example("naive", 2)[0], expected)


def test_a_large_picture_is_stored_at_the_resolution_of_the_array():
    picture = np.random.default_rng(0).random((600, 500))
    spec = PPFSweep(scene=picture, shape=(12, 10), rotation=15, n_frames=10)
    assert len(json.dumps(spec.to_dict())) < 3000
    expected = mux.scene(picture, shape=(12, 10), ppf=1, rotation=15)
    np.testing.assert_allclose(spec.example("naive", 1)[0], expected)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("sweep", {"methods": ["mel"]}, "'mel'"),
        ("sweep", {"methods": []}, "at least one"),
        ("sweep", {"ppfs": [1, float("nan")]}, "nan"),
        ("sweep", {"ppfs": [0]}, "ppfs"),
        ("sweep", {"ppfs": range(1, 10**12)}, "at most 200"),
        ("sweep", {"trials": 0}, "trials"),
        ("sweep", {"trials": True}, "True"),
        ("sweep", {"trials": 10**6}, "limit"),
        ("sweep", {"n_frames": 1.5}, "1.5"),
        ("sweep", {"shape": (2, 3, 4)}, "shape"),
        ("sweep", {"shape": 5000}, "5000"),
        ("sweep", {"seed": -1}, "-1"),
        ("sweep", {"scale": "relative"}, "'relative'"),
        ("sweep", {"scene": "camrea"}, "camrea"),
        ("sweep", {"scene": [[1, -1], [1, 1]]}, "negative"),
        ("frames", {"target_mse": 0}, "target_mse"),
        ("wires", {"tiles": [0]}, "tiles"),
        ("planner", {"photon_rate": 1, "window": 1e-9}, "in seconds"),
    ],
)
def test_a_bad_setting_is_named(kind, options, message):
    with pytest.raises(mux.MuxError, match=message):
        studies.STUDIES[kind](**options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "version 4.*Update"),
        ({"version": "1"}, "no valid format version"),
        ({"format": "other"}, "not a study"),
        ({"study": "seep"}, "'seep'"),
        ({"trails": 3}, "did you mean 'trials'"),
        ({"scene": "some/picture.png"}, "Unknown scene"),
        ({"scene": {"shape": [3, 3], "float64": "AAAA"}}, "damaged"),
        ({"ppfs": [[1]]}, "ppfs"),
    ],
)
def test_a_bad_file_is_refused(change, message):
    with pytest.raises(mux.MuxError, match=message):
        Study.from_dict(PPFSweep().to_dict() | change)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_spec_opens_however_an_editor_saved_it(encoding, tmp_path):
    text = (FIXTURES / "sweep-v1.json").read_text(encoding="utf-8")
    (tmp_path / "spec.json").write_text(text, encoding=encoding, newline="\r\n")
    assert Study.load(tmp_path / "spec.json") == PPFSweep(
        scene=[[1, 2], [3, 4]], shape=2, methods="naive", ppfs=[0.5, 2], n_frames=1000, trials=3
    )


def test_a_version_1_result_opens_and_resumes():
    result = studies.StudyResult.load(FIXTURES / "sweep-v1.npz")
    assert result.spec == Study.load(FIXTURES / "sweep-v1.json")
    assert result.complete
    assert result.table["trials"].tolist() == [3, 3]
    more = studies.run(dataclasses.replace(result.spec, trials=4), resume=result)
    assert more.trials.query("trial < 3")["mse"].tolist() == result.trials["mse"].tolist()


def test_stored_plans_and_tilings_open_and_say_which_bounds_were_the_closed_form(tmp_path):
    plan = studies.StudyResult.load(FIXTURES / "planner-v1.npz")
    assert plan.complete and set(plan.summary["bound_method"]) == {"approximate"}
    studies.StudyResult.load(FIXTURES / "wires-v1.npz").save(tmp_path / "again.npz")
    table = studies.StudyResult.load(tmp_path / "again.npz").table.drop_duplicates("wires")
    assert table["bound_method"].tolist() == ["approximate", *["monte-carlo"] * 2, *["exact"] * 3]


def test_a_damaged_or_newer_result_is_refused(tmp_path):
    data = (FIXTURES / "sweep-v1.npz").read_bytes()
    for broken in (b"", b"hello", data[: len(data) // 2]):
        (tmp_path / "r.npz").write_bytes(broken)
        with pytest.raises(mux.MuxError, match="damaged"):
            studies.StudyResult.load(tmp_path / "r.npz")
    with np.load(FIXTURES / "sweep-v1.npz") as stored:
        np.savez(tmp_path / "r.npz", **{**stored, "version": 2})
    with pytest.raises(mux.MuxError, match="version 2"):
        studies.StudyResult.load(tmp_path / "r.npz")
