"""List everyone who has been invited to be an admin."""

from trialwatch.cli.client import call_admins
from trialwatch.cli.output import say, say_table
from trialwatch.reports.wording import words


def command() -> None:
    admins = call_admins("GET")["items"]
    if not admins:
        say("Nobody has been invited yet. Run `trialwatch invite-admin NAME EMAIL`.")
        return
    rows = [(it["name"], it["email"], it["invited_at"][:10], words(it["state"])) for it in admins]
    say_table(("name", "e-mail", "invited", "state"), rows)
