import pytest

from mux_core.recordings import reading


@pytest.fixture
def chunk(monkeypatch):
    """Call with the number of tags, or of values, that a reader takes at a time."""

    def set_size(size):
        monkeypatch.setattr(reading, "TAGS_A_CHUNK", size)
        monkeypatch.setattr(reading, "VALUES_A_CHUNK", size)

    return set_size
