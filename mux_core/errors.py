"""The exceptions that photon-mux raises on purpose."""


class MuxError(ValueError):
    """Input that cannot be used. The message names the cause and is fit to show to a user."""


class Cancelled(Exception):
    """A long call stopped because its ``cancel`` event was set."""
