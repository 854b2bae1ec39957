"""Starts a service of the demo's own, and plays stories on it."""

import os
import secrets
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from trialwatch.cli.client import Client
from trialwatch.cli.demo.cast import Cast
from trialwatch.cli.demo.stage import Stage
from trialwatch.cli.demo.stories import SHORT_TOUR, STORIES
from trialwatch.cli.demo.stories.focas import focas_until_held
from trialwatch.cli.output import Failed, say
from trialwatch.protocol.problems import InvalidInput, not_among


def run_demo(name: str | None, *, keep: bool) -> None:
    if name is not None and name not in STORIES:
        raise InvalidInput(not_among(name, "a demo", STORIES))
    admin_token = secrets.token_urlsafe(32)
    say("Every participant and result below is SIMULATED. The service, rules, mail and log are real.")
    with (
        tempfile.TemporaryDirectory(prefix="trialwatch-demo-") as folder,
        demo_service(Path(folder), admin_token) as (server, url),
        Client(url) as client,
        closing(Cast(url, Path(folder))) as cast,
    ):
        set_stage = partial(Stage, client, cast, admin_token, Path(folder))
        stages = [_play(set_stage(it), it) for it in ([name] if name else SHORT_TOUR)]
        say()
        if not keep:
            say(f"`trialwatch demo NAME` plays any of {', '.join(STORIES)}; --keep leaves the console up.")
            return
        focas_until_held(held := set_stage("focas", "focas-on-hold"))
        say(f"The API is at {url}/docs, and the mail and exports are in {folder}.")
        for stage in [*stages, held]:
            say(f"Tokens for {stage.trial}:")
            for role, token in stage.tokens.items():
                say(f"{role:<15} {token}", indent=2)
        say(f"Trial {held.trial} waits for its DSMB. Each link signs in once, so take the roles in turn:")
        for role, link in cast.sign_in_links():
            say(f"{role:<15} {link}", indent=2)
        say(f"To sign a decision, give ROLE@example.org and the password {cast.password}")
        say("Ctrl-C stops it, and removes the folder.")
        with suppress(KeyboardInterrupt):
            server.wait()


def _play(stage: Stage, name: str) -> Stage:
    say()
    say(f"== {name}. {stage.title}")
    STORIES[name](stage)
    say("An inspector exports the log and checks it offline.")
    stage.verify_log()
    return stage


@contextmanager
def demo_service(folder: Path, admin_token: str) -> Iterator[tuple[subprocess.Popen[str], str]]:
    # The user's own settings are left out: simulated trials must not reach a real database or mailbox.
    environment = {key: value for key, value in os.environ.items() if not key.upper().startswith("TRIALWATCH_")}
    command = [sys.executable, "-m", "trialwatch.cli", "serve", "--data-dir", str(folder), "--port", "0"]
    environment["TRIALWATCH_ADMIN_TOKEN"] = admin_token
    environment["TRIALWATCH_SESSION_IDLE_MINUTES"] = "1440"  # a demo link cannot be used again
    environment["TRIALWATCH_SESSION_HOURS"] = "168"
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # so that the service never outlives the demo
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            announced = next((line for line in server.stdout or () if line.startswith("Listening on ")), None)
            if announced is None:
                raise Failed("the demo's service did not start")
            yield server, announced.split()[-1]
        finally:
            server.terminate()
