"""A mail server and a webhook that can be made to hang or fail. Each keeps only what it has accepted."""

import asyncio
import threading
import time
from contextlib import contextmanager, suppress
from email import message_from_bytes
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support.servers import Mailbox


class _Unreliable:
    mood = "well"

    @contextmanager
    def made_to(self, mood):
        self.mood = mood
        try:
            yield
        finally:
            self.mood = "well"


class MailServer(_Unreliable, Mailbox):
    """It can also "dawdle": keep the sender waiting, and then accept."""

    def __init__(self):
        self.kept_waiting = {}  # the last such message to each address
        super().__init__()

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        mood = self.mood
        if mood == "dawdle":
            self.kept_waiting[envelope.rcpt_tos[0]] = _id_of(message_from_bytes(envelope.content))
        while self.mood in ("hang", "dawdle"):
            await asyncio.sleep(0.05)
        return "451 Try later" if mood in ("hang", "fail") else await super().handle_DATA(server, session, envelope)

    def accepted(self):
        return [(mail["To"], _id_of(mail)) for mail in self.mail]


def _id_of(mail):
    return mail["Message-ID"].strip()[1:].partition("@")[0]


class Webhook(_Unreliable):
    def __init__(self):
        webhook, self._accepted = self, []

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                self.rfile.read(int(self.headers["Content-Length"]))
                mood = webhook.mood
                while webhook.mood == "hang":
                    time.sleep(0.05)
                if mood == "hang":
                    return
                if mood == "well":
                    webhook._accepted.append((self.path[1:], self.headers["webhook-id"]))
                with suppress(OSError):  # the sender may have been killed
                    self.send_response(204 if mood == "well" else 500)
                    self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def accepted(self):
        return list(self._accepted)

    def close(self):
        self._server.shutdown()
        self._server.server_close()
