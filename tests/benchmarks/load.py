"""Load from wrk, on a core that the server does not have."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from testbed.processes import HOST

_SCRIPT = Path(__file__).with_suffix(".lua")
_CONNECTIONS = 32
_LONGEST_SECONDS = 120
SERVER_CORE, _LOAD_CORE = 0, 1


@dataclass
class Outcome:
    statuses: dict[str, int]
    seconds: float
    lost: int = 0  # connections that broke, and answers that took over two seconds
    p99: float | None = None

    @property
    def answered(self):
        return sum(self.statuses.values())

    @property
    def rate(self):
        return self.answered / self.seconds

    def failures(self, *expected):
        return self.lost + sum(n for status, n in self.statuses.items() if int(status) not in expected)


def require_wrk():
    if not shutil.which("wrk"):
        sys.exit("This group needs wrk: install the package wrk.")
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit("This group needs two cores.")


@contextmanager
def on_core(index):
    """A process that starts within has only that core, for all its threads and from its start."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {sorted(allowed)[index]})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def write_requests(file, requests):
    """Each is (method, path, headers, body)."""
    with file.open("w", newline="") as out:
        for method, path, headers, body in requests:
            host = {} if "host" in headers else {"Host": HOST}
            headers = {**host, **headers, **({"Content-Length": len(body)} if body else {})}
            lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
            out.write(f"{method} {path} HTTP/1.1\r\n{lines}\r\n{body or ''}\0")
    return file


class Load:
    """A context manager. It repeats the file's requests, or with `once` sends each one time."""

    def __init__(self, port, file, seconds=_LONGEST_SECONDS, once=False):
        options = ["-t1", f"-c{_CONNECTIONS}", f"-d{seconds}s", "-s", _SCRIPT]
        command = ["wrk", *options, f"http://{HOST}:{port}", "--", file, "once" if once else "repeat"]
        with on_core(_LOAD_CORE):
            self._process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def wait(self):
        printed = self._process.communicate()[0]
        assert self._process.returncode == 0, printed
        return Outcome(**json.loads(printed.splitlines()[-1]))

    def stop(self):
        assert self._process.poll() is None, "the load ended early"
        self._process.send_signal(signal.SIGINT)
        return self.wait()
