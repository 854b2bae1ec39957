"""E-mail someone an invitation to be an admin in the console.

The service is at TRIALWATCH_URL, and the token is TRIALWATCH_ADMIN_TOKEN.
"""

from typing import Annotated

from typer import Argument

from trialwatch.cli.client import call_admins
from trialwatch.cli.options import AdminEmail, valid_text
from trialwatch.cli.output import say


def command(name: Annotated[str, Argument(help="As the logs will show it.")], email: AdminEmail) -> None:
    admin = call_admins("POST", json={"name": valid_text(name), "email": valid_text(email)})
    say(f"An invitation has been e-mailed to {admin['email']}.")
