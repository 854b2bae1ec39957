"""`trialwatch check`."""

from trialwatch.cli.files import protocol_at
from trialwatch.cli.output import say, say_table
from trialwatch.conduct.trial import Trial


def check_protocol(name: str) -> None:
    protocol = protocol_at(name)
    rules = Trial(protocol).rules
    say(f"{protocol.id}: {protocol.title}")
    for rule_name, settings in protocol.rules.items():
        say()
        say(f"Rule {rule_name} ({settings.kind}): tells {', '.join(settings.notify)}; decided by {settings.decided_by}")
        for table in rules[rule_name].tables():
            say()
            say(table.title, indent=2)
            if table.header:
                say_table(table.header, table.rows, indent=4)
    say()
    say("The protocol is valid.")
