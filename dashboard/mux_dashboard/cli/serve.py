"""``photon-mux serve``."""

from typing import Annotated

import typer


def command(
    port: Annotated[int, typer.Option(help="Port to listen on.")] = 5006,
    browser: Annotated[bool, typer.Option(help="Open the dashboard in a browser.")] = True,
) -> None:
    """Open the dashboard."""
    import panel as pn

    from mux_dashboard.app import create_page

    server = pn.serve(
        create_page, port=port, address="127.0.0.1", show=browser, start=False, verbose=False,
        title="photon-mux", websocket_origin=[f"127.0.0.1:{port}", f"localhost:{port}"],
    )  # fmt: skip
    server.start()
    print(f"photon-mux is at http://127.0.0.1:{port}/", flush=True)
    server.io_loop.start()
