"""What each OAuth provider is asked for, and which of its answers may let an account in."""

import os
from collections.abc import Mapping
from typing import Any

import panel as pn
from panel.auth import AUTH_PROVIDERS

from mux_core.errors import MuxError
from mux_dashboard._compat import BitbucketHandler

_OPENID = "openid,email,profile"
#: The scopes that tell an account's name. Panel would ask all for those of OpenID Connect and for
#: ``offline_access``, which the dashboard does not need and GitLab refuses.
_SCOPES = {
    **dict.fromkeys(("auth0", "azure", "azurev2", "generic", "google", "okta"), _OPENID),
    **{"bitbucket": "account", "github": "read:user", "gitlab": "read_user"},
}
#: Microsoft's names for many organisations at once. Each may give its accounts any address.
_ANY_TENANT = ("", "common", "organizations", "consumers")
#: Where anyone can open an account under an address that is not theirs.
_OPEN_TO_ALL = ("auth0", "google")


def set_up(provider: str, users: tuple[str, ...]) -> None:
    """Make Panel's sign-in suit `provider`, and let in only `users` if there are any."""
    if provider not in _SCOPES:
        known = ", ".join(sorted(_SCOPES))
        raise MuxError(f"Unknown OAuth provider {provider!r}: use one of {known}.")
    if not (pn.config.oauth_key and pn.config.oauth_secret):
        raise MuxError(
            "OAuth needs the client's id and secret in PANEL_OAUTH_KEY and PANEL_OAUTH_SECRET."
        )
    given = pn.config.oauth_extra_params
    for key in ("AUTHORIZE_URL", "TOKEN_URL") if provider == "generic" else ():
        if not (os.environ.get(f"PANEL_OAUTH_{key}") or key in given):
            raise MuxError(f"The generic OAuth provider needs PANEL_OAUTH_{key}.")
    tenant = str(os.environ.get("AAD_TENANT_ID", given.get("tenant", "")))
    if users and provider.startswith("azure") and tenant.strip().lower() in _ANY_TENANT:
        raise MuxError(
            f"With {provider}, --allow-user needs your organisation's tenant id in AAD_TENANT_ID. "
            "Otherwise an account of any organisation could claim an allowed address."
        )
    if not (pn.config.oauth_refresh_tokens and _SCOPES[provider] == _OPENID):
        os.environ.setdefault("PANEL_OAUTH_SCOPE", _SCOPES[provider])
    AUTH_PROVIDERS["bitbucket"] = BitbucketHandler

    def is_allowed(claims: Mapping[str, Any] | None) -> bool:
        name, claims = pn.state.user or "", claims or {}
        unproven = claims.get("email") == name and claims.get("email_verified") is False
        return name.lower() in map(str.lower, users) and not (unproven and provider in _OPEN_TO_ALL)

    if users:
        pn.config.authorize_callback = is_allowed
