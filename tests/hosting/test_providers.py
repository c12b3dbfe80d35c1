"""The sign-in with each named provider, against a stand-in on loopback that keeps its rules."""

import asyncio
import base64
import json
from http.cookies import SimpleCookie
from urllib.parse import parse_qsl, urlencode, urlsplit

import panel as pn
import pytest
from panel.auth import AUTH_PROVIDERS
from tornado import httpclient, httpserver, testing, web

from mux_dashboard.hosting import oauth

OPENID = {"openid", "email", "profile"}
#: The scopes that it knows, the one that it needs, the field of the account's name, and the
#: address that tells it. With no address, the name is in an ID token.
PROVIDERS = {
    "gitlab": (OPENID | {"api", "read_user"}, "read_user", "username", "/api/v4/user"),
    "bitbucket": ({"account", "email", "repository"}, "account", "username", "/2.0/user"),
    "github": ({"read:user", "user:email", "repo"}, "read:user", "login", "/user"),
    "azure": (OPENID | {"offline_access"}, "openid", "unique_name", None),
    **dict.fromkeys(("auth0", "azurev2", "google", "okta"), (OPENID, "email", "email", None)),
}


@pytest.fixture(autouse=True)
def client(monkeypatch):
    variables = {"KEY": "id", "SECRET": "secret", "SCOPE": ""}
    for name, value in variables.items():
        monkeypatch.setenv(f"PANEL_OAUTH_{name}", value)
    monkeypatch.delenv("PANEL_OAUTH_SCOPE")  # and again after the test
    monkeypatch.setenv("AAD_TENANT_ID", "our-tenant")
    monkeypatch.setitem(AUTH_PROVIDERS, "bitbucket", AUTH_PROVIDERS["bitbucket"])
    yield
    pn.config.authorize_callback = None


@pytest.mark.parametrize("provider", PROVIDERS)
def test_a_provider_is_asked_only_what_it_accepts(provider):
    known, needed, field, user_path = PROVIDERS[provider]
    oauth.set_up(provider, ())

    class StandIn(web.RequestHandler):
        def post(self, _path):
            assert self.get_body_argument("code") == "the-code"
            claims = base64.urlsafe_b64encode(json.dumps({field: "member"}).encode()).decode()
            id_token = {"id_token": f"e30.{claims.rstrip('=')}.e30"}
            self.write({"access_token": "the-token"} | ({} if user_path else id_token))

        def get(self, path):
            scheme, token = self.request.headers.get("Authorization", " ").split(" ")
            accepted = ("Bearer", "token") if provider == "github" else ("Bearer",)
            if (path, token, self.request.query) != (user_path, "the-token", ""):
                raise web.HTTPError(401)
            self.write({field: "member"} if scheme in accepted else {})

    async def sign_in():
        socket, port = testing.bind_unused_port()
        here, http = f"http://127.0.0.1:{port}", httpclient.AsyncHTTPClient()

        class Login(AUTH_PROVIDERS[provider]):
            def get_auth_http_client(self):
                return self

            def fetch(self, request, **options):
                """Every request for the provider goes to the stand-in."""
                if isinstance(request, str):
                    request = httpclient.HTTPRequest(request, **options)
                request.url = f"{here}/provider/{request.url.split('/', 3)[3]}"
                return http.fetch(request)

        routes = [("/login", Login), ("/provider(/.*)", StandIn)]
        server = httpserver.HTTPServer(web.Application(routes, cookie_secret="made up"))
        server.add_socket(socket)
        options = {"follow_redirects": False, "raise_error": False}
        sent = await http.fetch(f"{here}/login", **options)
        asked = dict(parse_qsl(urlsplit(sent.headers["Location"]).query))
        cookie = sent.headers.get_list("Set-Cookie")[-1].split(";")[0]
        answer = urlencode({"code": "the-code", "state": asked["state"]})
        back = await http.fetch(f"{here}/login?{answer}", headers={"Cookie": cookie}, **options)
        server.stop()
        await server.close_all_connections()
        return set(asked["scope"].split()), back.headers.get_list("Set-Cookie")

    scopes, cookies = asyncio.run(sign_in())
    assert needed in scopes and scopes <= known
    user = SimpleCookie(next(line for line in cookies if line.startswith("user=")))["user"].value
    assert web.decode_signed_value("made up", "user", user) == b"member"


def test_an_address_that_its_owner_has_not_proved_lets_nobody_in(monkeypatch):
    oauth.set_up("auth0", ("Member@example.org",))
    monkeypatch.setattr(type(pn.state), "user", "member@example.org")
    for verified in (True, False):
        claims = {"email": "member@example.org", "email_verified": verified}
        assert pn.config.authorize_callback(claims) is verified
