"""Every page and report in Chromium. Set SCREENSHOTS to a folder to keep a picture of each."""

import os
import re
from contextlib import closing
from pathlib import Path

import pytest

from support.browser import chromium, serving, window
from support.harness import Harness
from support.walk import World
from trialwatch.console.protection import COOKIE

pytestmark = pytest.mark.slow

OUTSIDE_A_TRIAL = ["/console/", "/console/account", "/console/new-trial", "/console/no-such-page"]
FAULTS = """() => [
    document.documentElement.scrollWidth > innerWidth && "it is wider than the screen",
    document.querySelectorAll("h1").length != 1 && "it needs one main heading",
    ...[...document.querySelectorAll("input:not([type=hidden]), select, textarea")].map(
        it => !it.labels.length && !it.ariaLabel && `${it.name} has no label`),
    ...[...document.images].map(it => !it.hasAttribute("alt") && `${it.src} has no description`),
    ...[...document.images].map(it => it.complete && !it.naturalWidth && `${it.src} is broken`),
].filter(Boolean)"""


def pages_of(world):
    """One address, and a role that can open it, for each route that gives a page; but every report and alert."""
    found = {url: ("admin", url) for url in OUTSIDE_A_TRIAL}
    for role in ("site", "data_manager", "sponsor", "safety_monitor", "admin", "statistician", "dsmb"):
        for route, replies in world.walk(role).items():
            for url, reply in replies.items():
                if url.startswith("/console") and reply.is_success and "text/html" in reply.headers["content-type"]:
                    name = (
                        reply.text.partition("<title>")[2][:30]
                        if route.path.endswith(("{alert}", "html", "new"))
                        else ""
                    )
                    found.setdefault((route, name, "<form" in reply.text.partition("<main")[2]), (role, url))
    return list(found.values())


def test_every_page_fits_a_phone_labels_its_fields_and_keeps_to_its_content_policy(tmp_path):
    folder, faults = os.environ.get("SCREENSHOTS"), {}
    with chromium() as browser, closing(Harness(tmp_path)) as harness, serving(harness.app) as address:
        world = World(harness, on_drug=lambda index: index < 16 or index >= 36)
        pages = pages_of(world)
        for width in (375, 1200) if folder else (375,):
            with window(browser, address, width) as page:
                for number, (role, url) in enumerate(pages):
                    secret = world.people[role].http.cookies[COOKIE]
                    page.context.add_cookies([{"name": COOKIE, "value": secret, "url": address}])
                    page.goto(url)
                    faults[url] = page.evaluate(FAULTS)
                    if folder:
                        name = re.sub(r"\W+", "-", url.removeprefix("/console/trials/walked"))[:50]
                        page.screenshot(path=Path(folder) / f"{width}-{number:02}-{role}{name}.png", full_page=True)
    assert len(pages) > 40
    assert {url: found for url, found in faults.items() if found} == {}
