"""How `boin` is spoken of on pages, in reports and on the command line."""

from trialwatch.rules import Verdict

VERDICTS = {
    "escalate": Verdict("Escalate"),
    "stay": Verdict("Stay"),
    "deescalate": Verdict("De-escalate", "warn"),
    "stop": Verdict("Stop", "bad", stops=True),
    "complete": Verdict("Complete", "good"),
    "expand": Verdict("Expand"),
    "refer": Verdict("Refer", "warn", stops=True),
    "continue": Verdict("Continue"),
}
