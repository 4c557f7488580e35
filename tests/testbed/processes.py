"""Servers as child processes on loopback."""

import http.client
import os
import random
import signal
import socket
import subprocess
from contextlib import contextmanager

from prometheus_client.parser import text_string_to_metric_families

from testbed.wait import eventually

HOST = "127.0.0.1"
# A port is free until its server has started, so no two workers share one, and none is given twice.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_ports = list(range(15000 + _WORKER, 32000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))))
random.SystemRandom().shuffle(_ports)  # apart from another run's, whatever seeds a test sets


def free_port():
    """Below the ephemeral range, so that no client takes it while its server starts or restarts."""
    while True:
        port = _ports.pop()
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port))
            except OSError:
                continue
        return port


def fetch(port, path, body=None):
    """The status and text of a plain HTTP request, or status 0 if nothing answers."""
    connection = http.client.HTTPConnection(HOST, port, timeout=30)
    try:
        connection.request("POST" if body else "GET", path, body)
        response = connection.getresponse()
        return response.status, response.read().decode()
    except OSError as error:
        return 0, str(error)
    finally:
        connection.close()


class Server:
    def __init__(self, command, log_file, env=None):
        self._log_file = log_file
        with log_file.open("ab") as log:
            self.process = subprocess.Popen(
                command, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=subprocess.STDOUT
            )

    def log(self):
        return self._log_file.read_text(errors="replace")

    def wait_until(self, ready, timeout=90):
        """Like `eventually`, but gives up as soon as the process ends."""

        def started():
            if self.process.poll() is not None:
                raise RuntimeError(f"{self._log_file.stem} exited with {self.process.returncode}:\n{tail()}")
            assert ready(), f"{self._log_file.stem} is not ready:\n{tail()}"
            return True

        def tail():
            return self.log()[-4000:]

        eventually(started, timeout)

    def stop(self, timeout=20):
        """Send SIGTERM and return the exit code. Ignoring the signal is an error."""
        self.process.terminate()
        try:
            return self.process.wait(timeout)
        finally:
            self.process.kill()

    @contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def kill(self):
        self.process.kill()
        self.process.wait()


class ProbedServer(Server):
    """One of ours, with probes and metrics on `port`."""

    def probe(self, path):
        """The HTTP status of `/healthz` or `/readyz`, or 0 if nothing listens."""
        return fetch(self.port, path)[0]

    def wait_ready(self):
        self.wait_until(lambda: self.probe("/readyz") == 200)

    def metric(self, name, **labels):
        """The sum of the samples that have these labels, or None if there is none."""
        status, text = fetch(self.port, "/metrics")
        assert status == 200, text
        values = [
            sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None
