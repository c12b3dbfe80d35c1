"""Start servers as forks of one process that has loaded everything, which saves each 10 s."""

import gc
import json
import os
import signal
import subprocess
import sys

import psutil
from serving import SERVER_PYTHON, clean_environment

CAN_FORK = sys.platform == "linux"


class Forker:
    """`launch` is for `serving.Server`. A fork tells nobody its exit code."""

    def __init__(self):
        self._parent = None

    def launch(self, *order):
        self._parent = self._parent or subprocess.Popen(
            [SERVER_PYTHON, __file__],
            env=clean_environment(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        print(json.dumps(order), file=self._parent.stdin, flush=True)
        return psutil.Process(int(self._parent.stdout.readline()))

    def close(self):
        if self._parent is not None:
            self._parent.communicate()


def _become_a_server(args, env, folder, log):
    from mux_dashboard.cli import main

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for stream in (1, 2):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), stream)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    sys.argv[1:] = args
    sys.exit(main())


if __name__ == "__main__":
    import mux_core
    from mux_dashboard.hosting.server import app

    mux_core.prepare(tags=True)
    app.warm_up()
    app.warm_up_charts()
    app.warm_up = app.warm_up_charts = lambda: None
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for line in sys.stdin:
        if not (child := os.fork()):
            _become_a_server(*json.loads(line))
        print(child, flush=True)
