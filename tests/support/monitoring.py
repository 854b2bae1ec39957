"""What stands outside the service and watches it: a scraper, and a monitor that waits for heartbeats."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def samples_in(text):
    pairs = (line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#"))
    return {name.removeprefix("trialwatch_"): float(value) for name, value in pairs}


class Monitor:
    def __init__(self):
        self.heard, self.status = [], 200
        monitor = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                monitor.heard.append(self.path)
                self.send_response(monitor.status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/ping/MARKED-check"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
