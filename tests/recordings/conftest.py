import pytest

from mux_core.recording import survey as feeding


@pytest.fixture
def chunk(monkeypatch):
    """Call with the number of tags, or of values, that a reader takes at a time."""

    def set_size(size):
        monkeypatch.setattr(feeding, "TAGS_A_CHUNK", size)
        monkeypatch.setattr(feeding, "VALUES_A_CHUNK", size)

    return set_size
