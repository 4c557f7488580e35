"""The console as a local process."""

from testbed.http_process import HttpProcess


class ConsoleProcess(HttpProcess):
    command = "console"
