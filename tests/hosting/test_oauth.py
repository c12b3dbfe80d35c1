"""Signing in with OAuth behind nginx, against a mock provider on loopback."""

import json
import subprocess
import sys

import oauth_provider
import pytest
from oauth_provider import CLIENT, SECRET
from playwright.sync_api import expect
from serving import finished


@pytest.fixture
def provider(tmp_path):
    """The port of the provider, in a process of its own."""
    command = [sys.executable, oauth_provider.__file__, tmp_path / "provider.json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        yield int(process.stdout.readline())
        process.kill()


def test_only_the_allowed_account_gets_in(serve, nginx, new_page, provider, tmp_path):
    env = {
        f"PANEL_OAUTH_{name.upper()}_URL": f"http://127.0.0.1:{provider}/{name}"
        for name in ("authorize", "token", "user")
    }
    env |= {"PANEL_OAUTH_KEY": CLIENT, "PANEL_OAUTH_SECRET": SECRET}
    server = serve(
        *("--prefix", "/mux", "--oauth-provider", "generic", "--allow-user", "Member@example.org"),
        env=env,
    )
    registered = nginx(server.port) + "/mux"

    def visit(account):
        told = {"registered": registered, "account": account}
        (tmp_path / "provider.json").write_text(json.dumps(told))
        page = new_page(ignore_https_errors=True)
        return page, page.goto(registered + "/?seed=7&methods=naive&n_frames=100").status

    page, status = visit("member@example.org")
    assert status == 200
    finished(page)
    expect(page.get_by_role("textbox", name="Seed")).to_have_value("7")
    old = "; ".join("{name}={value}".format(**cookie) for cookie in page.context.cookies())
    assert server.request("/mux/", Cookie=old).status == 200
    page.get_by_text("Sign out").click()
    expect(page.get_by_text("Signed out")).to_be_visible()
    assert server.request("/mux/", Cookie=old).status == 302

    for account, code, why in (
        ("guest@example.org", 403, "guest@example.org"),
        (None, 401, "access_denied"),
    ):
        page, status = visit(account)
        assert status == code
        expect(page.locator("main")).to_contain_text(why)
        page.problems[:] = [text for text in page.problems if f"status of {code}" not in text]
    assert SECRET not in server.log
