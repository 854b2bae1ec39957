"""Real Chromium, which fails a test if a page breaks its content policy or asks for anything from outside."""

import socket
import threading
from contextlib import closing, contextmanager

import uvicorn
from playwright.sync_api import expect, sync_playwright

from support.servers import eventually, program

PATIENCE_MS = 90_000  # it only ends a hang


@contextmanager
def chromium():
    path = program("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=path)) as browser:
        yield browser


@contextmanager
def window(browser, url, width=1200):
    """A page with cookies of its own."""
    faults = []
    with closing(browser.new_context(base_url=url, viewport={"width": width, "height": 800})) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("request", lambda it: it.url.startswith((url, "data:")) or faults.append(it.url))
        page.on("console", lambda it: "Content Security Policy" in it.text and faults.append(it.text))
        yield page
    assert faults == []


@contextmanager
def serving(app, listener=None):
    with listener or socket.create_server(("127.0.0.1", 0)) as listening:
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False))
        thread = threading.Thread(target=server.run, args=([listening],), daemon=True)
        thread.start()
        eventually(lambda: server.started)
        try:
            yield f"http://127.0.0.1:{listening.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()
