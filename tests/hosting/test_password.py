"""Signing in with the group's password, directly and behind nginx with TLS."""

import re
from urllib.parse import urlencode

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from serving import finished, free_port

PASSWORD = "µ & light=+1"
WITH_PASSWORD = {"PHOTON_MUX_PASSWORD": PASSWORD}
SMALL = "rows=4&cols=4&n_frames=100&methods=naive"
WEBSOCKET = {"Upgrade": "websocket", "Connection": "Upgrade"}


def sign_in(page, password=PASSWORD):
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Sign in").click()


def cookies(server, password):
    answer = server.request("/login", urlencode({"password": password}))
    return "; ".join(line.split(";")[0] for line in answer.headers.get_all("Set-Cookie", []))


def test_sign_in_follow_a_link_outlast_a_restart_and_sign_out(serve, screen):
    page, options = screen.page, ("--prefix", "/lab/mux", "--port", free_port())
    server = serve(*options, env=WITH_PASSWORD)
    page.goto(server.url.rstrip("/") + f"?seed=7&{SMALL}&matched=false")
    sign_in(page, "dark")
    expect(page.get_by_role("alert")).to_contain_text("not the password")
    sign_in(page)
    finished(page)
    expect(page.get_by_role("textbox", name="Seed")).to_have_value("7")

    page.get_by_role("tab", name="Frame explorer").click()
    page.wait_for_url(re.compile("view=explorer.*seed=7"))
    server.stop()
    server = serve(*options, env=WITH_PASSWORD)
    sign_in(page)
    finished(page, "explorer")
    page.get_by_role("tab", name="Reconstruct").click()
    page.wait_for_url(re.compile("view=reconstruct.*matched=false"))
    page.problems[:] = [text for text in page.problems if not text.startswith("console error")]

    old = "; ".join("{name}={value}".format(**cookie) for cookie in page.context.cookies())
    assert server.request("/lab/mux/", Cookie=old).status == 200
    page.get_by_text("Sign out").click()
    page.get_by_role("link", name="Sign in again").click()
    expect(page.get_by_label("Password")).to_be_visible()
    assert server.request("/lab/mux/", Cookie=old).status == 302
    assert server.request("/lab/mux/ws", Cookie=old, **WEBSOCKET).status == 403
    page.goto(server.url + "login")  # as from a bookmark
    sign_in(page)
    expect(page.locator("[data-view]")).to_be_visible()
    assert PASSWORD not in server.log + page.content() and "Traceback" not in server.log


@pytest.mark.slow
def test_only_this_servers_cookie_lets_a_user_in(serve):
    first, second = serve(env=WITH_PASSWORD), serve(env=WITH_PASSWORD)
    assert first.request().status == 302
    assert first.request("/ws", **WEBSOCKET).status == 403
    assert cookies(first, "dark") == cookies(first, "") == ""
    signed = cookies(first, PASSWORD)
    assert first.request(Cookie=signed).status == 200
    assert second.request(Cookie=signed).status == 302


@pytest.mark.slow
def test_a_cookie_secret_keeps_sign_ins_until_sign_out_or_a_new_password(serve, tmp_path):
    env = WITH_PASSWORD | {"PANEL_COOKIE_SECRET": "a secret that this test made up"}
    first = serve(env=(env := env | {"PHOTON_MUX_STATE_DIR": str(tmp_path)}))
    signed, ended = cookies(first, PASSWORD), cookies(first, PASSWORD)
    first.request("/logout", Cookie=ended)
    second = serve(env=env)
    assert [second.request(Cookie=cookie).status for cookie in (signed, ended)] == [200, 302]
    assert serve(env=env | {"PHOTON_MUX_PASSWORD": "new"}).request(Cookie=signed).status == 302


def test_a_group_behind_nginx_with_tls(serve, nginx, new_page, tmp_path):
    server = serve("--prefix", "/mux", env=WITH_PASSWORD)
    url = nginx(server.port) + "/mux/"
    owner, colleague = (new_page(ignore_https_errors=True) for _ in range(2))
    owner.goto(f"{url.rstrip('/')}?{SMALL}")
    sign_in(owner)
    finished(owner)
    [cookie] = [cookie for cookie in owner.context.cookies() if cookie["name"] == "user"]
    assert (cookie["secure"], cookie["httpOnly"], cookie["path"]) == (True, True, "/mux")
    for icon in owner.locator("link[rel*=icon]").all():
        address = icon.evaluate("link => link.href")
        assert address.startswith("data:") or owner.request.get(address).ok

    # Larger than nginx's limit on a request, and than one message of the websocket.
    picture = tmp_path / "private.tif"
    Image.fromarray(np.random.default_rng(0).random((1600, 1600), np.float32)).save(picture)
    owner.get_by_label("Upload a picture").set_input_files(picture)
    expect(owner.get_by_text("Yours: private.tif")).to_be_visible()

    colleague.goto(f"{url}?{SMALL}")
    sign_in(colleague)
    finished(colleague)
    expect(colleague.get_by_text("private.tif")).to_have_count(0)

    owner.get_by_role("button", name="Copy link").click()
    link = owner.locator("span.link").text_content()
    assert link.startswith(url + "?")
    colleague.goto(link)
    expect(colleague.get_by_text("Yours: private.tif")).to_be_visible()
    finished(colleague)


def test_origin_names_a_proxy_that_hides_the_host(serve, nginx, new_page):
    port = free_port()
    proxy = nginx(port, without="proxy_set_header Host $http_host;")
    serve("--port", port, "--prefix", "/mux", "--origin", proxy, env=WITH_PASSWORD)
    page = new_page(ignore_https_errors=True)
    page.goto(f"{proxy}/mux/?{SMALL}")
    sign_in(page)
    finished(page)
