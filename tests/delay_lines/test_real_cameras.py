"""Recordings of two real delay-line cameras."""

import pytest
import tifffile
from delay_lines import real_data
from delay_lines.bus_model import ENDS, psnr
from delay_lines.real_data import HELIUM

import mux_core as mux

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture
def helium(shared):
    return shared / "files" / "delay_lines" / "helium"


def test_the_authors_hits_are_found_with_more_from_three_tags(helium):
    recording = mux.Recording(helium / "d90.txt", **HELIUM)
    table, hits = recording.photons(), real_data.authors_hits(helium)
    assert real_data.listed(table, *hits).sum() >= 0.99 * 4151
    assert 4400 < (table.probability > 0.5).sum() < 4594  # the tags on channel 0
    assert "(channel 3)" in recording.diagnose().warnings["hot_lines"]
    assert recording.setup.buses.loss[1] > 0.04 > recording.setup.buses.loss[0]


def test_the_command_images_the_camera_and_names_a_dead_end(helium, tmp_path, cli):
    options = ["--col-bus", "0,1", "--row-bus", "2,3", "--unit", "25ps", "-o", f"{tmp_path}/a.tif"]
    assert "no tags on channel 1" in " ".join(
        cli("reconstruct", helium / "d96.txt", *options).err.split()
    )
    assert not (tmp_path / "a.tif").exists()
    cli("reconstruct", helium / "d90.txt", *options, "--method", "pairwise")
    assert tifffile.imread(tmp_path / "a.tif")[0].sum() == pytest.approx(4460, rel=0.03)


def test_measured_events_laid_over_each_other(helium):
    tags, truth = real_data.overlaid(helium / "d90.txt", 50_000, 5e6)
    image = mux.Recording(tags, unit="ps", **ENDS, shape=32, transit="80ns").reconstruct()
    assert psnr(truth, image.flux) > 44
    assert image.flux.sum() == pytest.approx(truth.sum(), rel=0.02)


@pytest.mark.parametrize("name", ["133Cs_003.txt", "133Cs_c_000.txt", "85Rb_002.txt"])
def test_the_hits_on_five_channels_are_found(shared, name):
    tags = real_data.isoltrap_tags(shared / "files" / "delay_lines" / "isoltrap" / name)
    recording = mux.Recording(tags, unit="ps", **ENDS, plate=5)
    assert real_data.listed(recording.photons(), *real_data.five_channel_hits(*tags)).mean() > 0.97
    assert 2 * recording.setup.buses.plate_ps == pytest.approx(40_600, abs=200)
