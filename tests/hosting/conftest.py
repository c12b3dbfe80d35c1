"""A real nginx on loopback, set up as the manual says."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from serving import free_port, wait_until

MANUAL = Path(__file__).parents[2] / "docs" / "hosting.md"


@pytest.fixture
def nginx(tmp_path, missing):
    """Put the manual's proxy before a port, and return its address. `without` drops a directive."""
    program = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    if not (program and shutil.which("openssl")):
        missing("nginx and openssl were not found")
    started = []

    def start(upstream, without=None):
        certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"
        certificate += " -subj /CN=127.0.0.1 -keyout privkey.pem -out fullchain.pem"
        subprocess.run(
            ["openssl", *certificate.split()], cwd=tmp_path, check=True, capture_output=True
        )
        port = free_port()
        [server] = re.findall(r"```nginx\n(.*?)```", MANUAL.read_text("utf-8"), re.S)
        for written, here in {
            "listen 443": f"listen 127.0.0.1:{port}",
            "127.0.0.1:5006": f"127.0.0.1:{upstream}",
            "/etc/ssl/lab": str(tmp_path),
        }.items():
            assert written in server
            server = server.replace(written, here)
        if without:
            assert without in server
            server = server.replace(without, "")
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        folders = "".join(f"{kind}_temp_path {tmp_path / kind};" for kind in kinds)
        pid, settings = tmp_path / "nginx.pid", tmp_path / "nginx.conf"
        settings.write_text(
            f"daemon off; master_process off; pid {pid}; error_log stderr; events {{}}\n"
            f"http {{ access_log off; {folders}\n{server} }}"
        )
        started.append(subprocess.Popen([program, "-p", tmp_path, "-c", settings]))
        wait_until(lambda: pid.exists() or started[-1].poll() is not None, "nginx")
        assert started[-1].poll() is None
        return f"https://127.0.0.1:{port}"

    yield start
    for process in started:
        process.terminate()
        process.wait(20)
