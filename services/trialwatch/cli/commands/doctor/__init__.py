"""Check the settings and what they name, and send a test alert.

Run it as the service's user, with the service's settings. It changes nothing. Exits 1 if something is broken.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from trialwatch.cli.commands.doctor.alerts import check_mail, check_webhook
from trialwatch.cli.commands.doctor.database import check_database, onlooker
from trialwatch.cli.commands.doctor.environment import check_names, check_settings
from trialwatch.cli.commands.doctor.files import check_files
from trialwatch.cli.commands.doctor.findings import Finding, broken
from trialwatch.cli.commands.doctor.queues import check_queues
from trialwatch.cli.options import (
    DataDir,
)
from trialwatch.cli.output import say, say_lines
from trialwatch.delivery.mail import check_address
from trialwatch.delivery.webhook import check_url
from trialwatch.operations.core.settings import Settings
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.text import several
from trialwatch.reports.plain import wrapped

_MARGIN = 11


def command(
    data_dir: DataDir = None,
    email: Annotated[str | None, Option(metavar="ADDRESS", help="Send a test alert to this address.")] = None,
    webhook: Annotated[str | None, Option(metavar="URL", help="Send a test alert to this webhook.")] = None,
    wait: Annotated[int, Option(min=1, max=3600, metavar="SECONDS", help="How long workers have to answer.")] = 10,
) -> None:
    _check_option("--email", email, check_address)
    _check_option("--webhook", webhook, check_url)
    levels = Counter[str]()
    for subject, findings in _subjects(data_dir, email, webhook, wait):
        say(subject)
        for finding in _guarded(findings):
            levels[finding.level] += 1
            _say(finding)
        say()
    warnings = several(levels["warning"], "warning")
    say(f"{levels['BROKEN'] or 'Nothing'} broken, and {warnings}.")
    if not (email or webhook):
        say("No test alert was sent. Give --email or --webhook to send one.")
    raise typer.Exit(1 if levels["BROKEN"] else 0)


def _subjects(
    data_dir: Path | None, email: str | None, webhook: str | None, wait_seconds: float
) -> Iterator[tuple[str, Iterable[Finding]]]:
    try:
        settings = Settings.from_environment(data_dir=data_dir)
    except InvalidInput as error:
        remedy = "Correct it. Until then the service cannot start, and nothing else can be checked."
        yield "Settings", chain(check_names(), (broken(f"{problem}.", remedy) for problem in error.problems))
        return
    yield "Settings", chain(check_names(), check_settings(settings))
    yield "Files", check_files(settings)
    service = onlooker(settings)
    with closing(service.database):
        yield "Database", check_database(service)
        yield "Queues", check_queues(settings, wait_seconds)
        yield "Mail", check_mail(settings, email)
        if webhook:
            yield "Webhook", check_webhook(service, webhook)


def _guarded(findings: Iterable[Finding]) -> Iterator[Finding]:
    """One check that fails must not hide the others, and its error's own words could quote a secret."""
    try:
        yield from findings
    except PermissionError:
        yield broken("This user may not look at the service's files.", "Run this as the service's user.")
    except Exception as error:
        yield broken(f"This check could not be finished ({type(error).__name__}).", "Go over its settings.")


def _say(finding: Finding) -> None:
    first, *rest = wrapped(finding.text, _MARGIN)
    say_lines([f"  {finding.level}".ljust(_MARGIN) + first.lstrip(), *rest, *wrapped(finding.remedy, _MARGIN)])


def _check_option(name: str, value: str | None, check: Callable[[str], str]) -> None:
    try:
        if value is not None:
            check(value)
    except ValueError as error:
        raise InvalidInput(f"{name} {error}") from None
