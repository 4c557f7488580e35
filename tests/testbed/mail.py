"""An SMTP server on loopback that keeps what it is sent."""

import email
import email.policy

from aiosmtpd.controller import Controller

from testbed.processes import HOST, free_port


class Mailbox:
    """A context manager. `messages` are EmailMessages, and `settings` is a realm's `smtpServer`."""

    def __init__(self):
        self.port = free_port()
        self.messages = []
        self.settings = {"host": HOST, "port": str(self.port), "from": "keycloak@example.org"}
        self._controller = Controller(self, hostname=HOST, port=self.port, server_hostname="localhost")

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()

    async def handle_DATA(self, _server, _session, envelope):
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"
