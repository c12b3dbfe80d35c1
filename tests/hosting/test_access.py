"""Which options open the server to whom. No test here listens on anything."""

import os
import re
from dataclasses import asdict
from pathlib import Path

import pytest

from mux_dashboard import limits
from mux_dashboard.hosting import server
from mux_dashboard.hosting.access import Access, is_loopback


@pytest.fixture(autouse=True)
def started(monkeypatch, tmp_path):
    """Take the place of the server, and collect the `Access` that the command gives it."""
    settings = ("PHOTON_MUX_", "PANEL_")
    clean = {k: v for k, v in os.environ.items() if not k.startswith(settings)}
    monkeypatch.setattr(os, "environ", clean)
    monkeypatch.chdir(tmp_path)
    given = []
    monkeypatch.setattr(server, "serve", lambda access, **_: given.append(access))
    return given


def test_the_default_is_loopback_with_generous_limits(cli, started):
    assert cli("serve") == (0, "", "")
    assert started == [Access(address="127.0.0.1")] and limits.current() == limits.Limits()


@pytest.mark.parametrize(
    "option",
    ["--address=0.0.0.0", "--address=::", "--address=lab-pc", "--origin=https://lab.example.org"],
)
def test_other_machines_need_a_password_or_public(cli, started, option):
    refused = cli("serve", option)
    assert refused.code == 1 and not started
    assert "PHOTON_MUX_PASSWORD" in refused.err and "--public" in refused.err

    assert "anyone who can reach" in cli("serve", option, "--public").err
    os.environ["PHOTON_MUX_PASSWORD"] = "light"
    assert cli("serve", option).code == 0
    assert [(access.public, access.password) for access in started] == [
        (True, None),
        (False, "light"),
    ]
    assert limits.current() == limits.HOSTED and "light" not in repr(started)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["", "\n", " \r\n\r\n"])
def test_a_password_file_as_editors_save_it(cli, started, encoding, ending):
    Path("password.txt").write_bytes(f"µ two words{ending}".encode(encoding))
    os.environ["PHOTON_MUX_PASSWORD"] = "the file comes first"
    assert cli("serve", "--password-file", "password.txt").code == 0
    assert started[0].password == "µ two words"


@pytest.mark.parametrize(
    ("line", "variables", "cause"),
    [
        ("--password-file nowhere.txt", {}, "nowhere.txt"),
        ("--password-file empty.txt", {}, "empty.txt"),
        ("--password-file lines.txt", {}, "one line"),
        ("", {"PHOTON_MUX_PASSWORD": " "}, "not empty"),
        ("--public", {"PHOTON_MUX_PASSWORD": "light"}, "Choose one"),
        ("--allow-user someone", {}, "needs --oauth-provider"),
        ("--address=", {}, "--address is empty"),
        ("--prefix /a/../b", {}, "--prefix"),
        ("--public --origin *", {}, "--origin"),
        ("", {"PHOTON_MUX_MAX_JOBS": "many"}, "PHOTON_MUX_MAX_JOBS"),
        ("", {"PANEL_BASIC_AUTH": "light"}, "PHOTON_MUX_PASSWORD"),
    ],
)
def test_a_mistake_stops_the_start(cli, started, line, variables, cause):
    Path("empty.txt").touch()
    Path("lines.txt").write_text("name\npassword\n")
    os.environ.update(variables)
    done = cli("serve", *line.split())
    assert done.code == 1 and cause in done.err and done.err.count("\n") == 1 and not started


def test_every_limit_has_an_option(cli):
    asked = {name: k for k, name in enumerate(asdict(limits.HOSTED), start=3)}
    cli("serve", "--public", *(f"--{name.replace('_', '-')}={k}" for name, k in asked.items()))
    assert asdict(limits.current()) == asked


def test_the_manual_states_the_limits():
    manual = (Path(__file__).parents[2] / "docs" / "hosting.md").read_text("utf-8")
    rows = re.findall(r"\| `--(max-[a-z-]+)` \|.*\| ([\d,]+) \| ([\d,]+) \|", manual)
    assert {name.replace("-", "_"): (alone, group) for name, alone, group in rows} == {
        name: (f"{alone:,}", f"{getattr(limits.HOSTED, name):,}")
        for name, alone in asdict(limits.Limits()).items()
    }


def test_loopback_names():
    assert all(map(is_loopback, ["localhost", "LOCALHOST:80", "127.0.0.2:1", "::1", "[::1]:5006"]))
    assert not any(map(is_loopback, ["", "0.0.0.0", "::", "localhost.example.org", "[", "lab:80"]))


def test_prefixes_and_origins_as_people_write_them():
    assert {Access(prefix=text).prefix for text in ("lab/mux", "/lab/mux/", "//lab//mux")} == {
        "/lab/mux"
    }
    origins = ("Lab.example.org", "https://lab.example.org:443/mux/")
    assert set(Access(origins=origins, public=True).origins) == {"lab.example.org"}
    assert Access(address="[::1]", prefix="mux").url(80) == "http://[::1]:80/mux/"
