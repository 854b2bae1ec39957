"""Play simulated trials through the real service."""

import secrets
import tempfile
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from trialwatch.cli.client import Client
from trialwatch.cli.commands.demo.cast import Cast
from trialwatch.cli.commands.demo.stories import SHORT_TOUR, STORIES
from trialwatch.cli.commands.demo.stories.double_blind import double_blind_until_paused
from trialwatch.cli.commands.demo.stories.focas import focas_until_held
from trialwatch.cli.commands.demo.trial import DemoTrial
from trialwatch.cli.output import say
from trialwatch.cli.runtime.scratch import scratch_service
from trialwatch.protocol.problems import InvalidInput, not_among


def command(
    name: Annotated[str | None, Argument(help="rapid-save, nsclc, escape, select2, focas or double-blind.")] = None,
    keep: Annotated[bool, Option("--keep", help="Leave the service running afterwards.")] = False,
) -> None:
    if name is not None and name not in STORIES:
        raise InvalidInput(not_among(name, "a demo", STORIES))
    admin_token = secrets.token_urlsafe(32)
    say("Every participant and result below is SIMULATED. The service, rules, mail and log are real.")
    with (
        tempfile.TemporaryDirectory(prefix="trialwatch-demo-") as folder,
        scratch_service(Path(folder), admin_token) as (server, url),
        Client(url) as client,
        closing(Cast(url, Path(folder))) as cast,
    ):
        set_stage = partial(DemoTrial, client, cast, admin_token, Path(folder))
        stages = [_play(set_stage(it), it) for it in ([name] if name else SHORT_TOUR)]
        say()
        if not keep:
            say(f"`trialwatch demo NAME` plays any of {', '.join(STORIES)}.")
            say("The demo's folder is now removed. With --keep, its files stay and the console is left up.")
            return
        focas_until_held(held := set_stage("focas", "focas-on-hold"))
        double_blind_until_paused(paused := set_stage("double-blind", "double-blind-paused"))
        say(f"The API is at {url}/docs, and the mail, exports and other files are in {folder}.")
        for stage in [*stages, held, paused]:
            say(f"Tokens for {stage.trial}:")
            for role, token in stage.tokens.items():
                say(f"{role:<15} {token}", indent=2)
        say(f"Trial {held.trial} waits for its DSMB, and {paused.trial} for its safety monitor to assess a case.")
        say("Each link signs in once, so take the roles in turn:")
        for role, link in cast.sign_in_links():
            say(f"{role:<15} {link}", indent=2)
        say(f"To sign a decision, give ROLE@example.org and the password {cast.password}")
        say("Ctrl-C stops it, and removes the folder.")
        with suppress(KeyboardInterrupt):
            server.wait()


def _play(stage: DemoTrial, name: str) -> DemoTrial:
    say()
    say(f"== {name}. {stage.title}")
    STORIES[name](stage)
    say("An inspector exports the log and checks it offline.")
    stage.verify_log()
    return stage
