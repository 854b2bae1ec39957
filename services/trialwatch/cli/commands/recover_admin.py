"""E-mail a recovery link to an admin who cannot sign in."""

from typing import Annotated

from typer import Option

from trialwatch.cli.client import call_admins
from trialwatch.cli.options import AdminEmail, valid_text
from trialwatch.cli.output import say


def command(email: AdminEmail, reason: Annotated[str, Option(help="How you know that they asked.")]) -> None:
    admin = call_admins("POST", email, "recovery", json={"reason": valid_text(reason)})
    say(f"A recovery link has been e-mailed to {admin['email']}.")
