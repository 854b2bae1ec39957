"""How `bayes_safety` is spoken of on pages, in reports and on the command line."""

from trialwatch.rules import Verdict

VERDICTS = {
    "continue": Verdict("Continue"),
    "harm": Verdict("Harm", "bad", stops=True),
}
