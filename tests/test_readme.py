"""The README's examples run, and every link in the manual leads somewhere."""

import re
import runpy
import shutil
from pathlib import Path

import pytest

import mux_core as mux

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
def test_the_example_prints_what_its_comment_says_and_draws(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = re.search(r"```python\n(.*?)```", README, re.S)[1]
    exec(code, {})
    assert capsys.readouterr().out == code.rsplit("# ", 1)[1].splitlines(True)[0]
    assert Path("camera.pdf").read_bytes().startswith(b"%PDF")


def test_the_one_line_from_tags_to_an_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(mux.data_path("recordings/steady.ptu"), "run.ptu")
    result = eval(re.search(r"`(mux\.Recording.*?)`", README)[1], {"mux": mux})
    assert result.flux.shape == result.std.shape == (32, 32)


@pytest.mark.slow
def test_the_lines_for_your_own_tags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(mux.data_path("recordings/lifetime.ptu"), "run.ptu")
    code, names = re.search(r"```py\n(.*?)```", README, re.S)[1], {}
    exec(code, names)
    assert names["image"].rate.shape == names["lifetime"].value.shape == (32, 32)
    assert len(names["photons"]) > 1000


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[2:] if f"(docs/{page.name})" not in README] == []


def test_the_reference_is_that_of_the_docstrings():
    made = runpy.run_path(ROOT / "docs" / "make_reference.py")
    assert made["PAGE"].read_text("utf-8") == made["text"](), "run: make reference"
