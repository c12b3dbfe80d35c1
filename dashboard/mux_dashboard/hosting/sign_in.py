"""Panel's authentication, with pages that need no network."""

import asyncio
import contextlib
import hashlib
import hmac
import os
import secrets
import time
from pathlib import Path
from typing import Any

import panel as pn
from panel.auth import BasicAuthProvider, BasicLoginHandler, LogoutHandler
from tornado.web import RequestHandler

from mux_core.errors import MuxError
from mux_dashboard._compat import LoginHandler, login_template
from mux_dashboard.hosting import oauth
from mux_dashboard.hosting.access import Access
from mux_dashboard.sharing.folders import state_folder

# One template is the sign-in, signed-out and error page: Panel gives each its own variables.
_TEMPLATE = str(Path(__file__).with_name("sign_in.html"))
_SECONDS_PER_WRONG_PASSWORD = 0.5
_SECONDS_A_DAY = 86_400


def server_options(access: Access) -> dict[str, Any]:
    """Return the keywords that make Panel's server ask users to sign in, if `access` wants it."""
    if not (access.password or access.oauth_provider):
        return {}
    options = {"cookie_secret": _cookie_secret(access), "cookie_path": access.prefix or "/"}
    for variable in ("PANEL_OAUTH_OPTIONAL", "PANEL_OAUTH_GUEST_ENDPOINTS"):
        if variable in os.environ:
            raise MuxError(f"{variable} would let guests past the sign-in. Unset it.")
    LogoutHandler.prepare = _note_sign_out  # type: ignore[method-assign, assignment]
    if access.password:
        return options | {"auth_provider": _PasswordProvider(access.password)}

    oauth.set_up(str(access.oauth_provider), access.users)
    pn.config.auth_template = _TEMPLATE
    return options | {
        "oauth_provider": access.oauth_provider,
        "logout_template": _TEMPLATE,
        "oauth_error_template": _TEMPLATE,
    }


def drop_ended_sign_in(handler: RequestHandler) -> None:
    """Ignore the cookie of a user who has signed out. Panel only asks the browser to drop it."""
    if (mark := _sign_out_mark(handler)) and mark.exists():
        del handler.request.cookies["user"]


def _note_sign_out(handler: RequestHandler) -> None:
    """On disk, as a cookie may outlast a restart, and only until it would have expired."""
    if mark := _sign_out_mark(handler):
        mark.touch()
        for old in mark.parent.iterdir():
            with contextlib.suppress(OSError):
                if time.time() - old.stat().st_mtime > pn.config.oauth_expiry * _SECONDS_A_DAY:
                    old.unlink()


def _sign_out_mark(handler: RequestHandler) -> Path | None:
    if not (handler.settings.get("cookie_secret") and handler.get_secure_cookie("user")):
        return None
    return (
        state_folder("sign-outs")
        / hashlib.sha256(handler.cookies["user"].value.encode()).hexdigest()
    )


def _cookie_secret(access: Access) -> str:
    """Return a new secret at every start, unless one is set. A new password changes it too."""
    secret = pn.config.cookie_secret or secrets.token_urlsafe(32)
    for variable in ("PANEL_COOKIE_SECRET", "BOKEH_COOKIE_SECRET"):  # Panel would prefer them
        os.environ.pop(variable, None)
    return hmac.new(secret.encode(), (access.password or "").encode(), "sha256").hexdigest()


class _PasswordProvider(BasicAuthProvider):
    def __init__(self, password: str) -> None:
        self._password = password
        super().__init__(login_template=_TEMPLATE, logout_template=_TEMPLATE)

    @property
    def login_handler(self) -> type[BasicLoginHandler]:
        password, one_at_a_time = self._password.encode(), asyncio.Lock()

        class Handler(LoginHandler):
            """Unlike Panel's own, it slows guessing and keeps the link after a typing error."""

            template = login_template(self)

            async def post(self) -> None:  # type: ignore[override]
                given = self.get_body_argument("password", "").encode()
                async with one_at_a_time:
                    if not (right := hmac.compare_digest(given, password)):
                        await asyncio.sleep(_SECONDS_PER_WRONG_PASSWORD)
                if right:
                    self.admit()
                else:
                    self.write(self.template.render(login_endpoint="/login", wrong=True))

            def set_current_user(self, user: str) -> None:
                # Panel ties each session to a user. All share the password, so each gets a name.
                super().set_current_user(f"user-{secrets.token_hex(8)}")

        return Handler
