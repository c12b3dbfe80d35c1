"""The one feed that all tabs of a server share. Only its operator can choose it."""

import os
import threading

from mux_core.errors import MuxError
from mux_core.recording.live.demo import Demo
from mux_core.recording.live.feeds import Feed, FileFeed
from mux_core.stream.setup import Setup

_lock = threading.Lock()
_offered: Feed | None = None


def offer(feed: Feed | None) -> None:
    """Make this the server's feed."""
    global _offered
    _offered = feed


def shared_feed() -> Feed:
    """Return the feed on offer: that of ``PHOTON_MUX_WATCH`` or else a simulated camera."""
    with _lock:
        offer(feed := _offered or _from_environment() or Demo())
    return feed


def _from_environment() -> Feed | None:
    if not (path := os.environ.get("PHOTON_MUX_WATCH")):
        return None
    if not (setup := os.environ.get("PHOTON_MUX_WATCH_SETUP")):
        raise MuxError("PHOTON_MUX_WATCH needs PHOTON_MUX_WATCH_SETUP, the path of a saved set-up.")
    return FileFeed(path, Setup.load(setup))
