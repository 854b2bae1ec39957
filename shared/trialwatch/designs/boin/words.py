"""How `boin` is spoken of on pages, in reports and on the command line."""

from trialwatch.rules import Term, Verdict
from trialwatch.rules.wording import percent

VERDICTS = {
    "escalate": Verdict("Escalate"),
    "stay": Verdict("Stay"),
    "deescalate": Verdict("De-escalate", "warn"),
    "stop": Verdict("Stop", "bad", stops=True),
    "complete": Verdict("Complete", "good"),
    "expand": Verdict("Expand"),
    "refer": Verdict("Refer", "warn", stops=True, goes_on=True),
    "continue": Verdict("Continue"),
}

TERMS = {
    "open_doses": Term("Doses open for expansion"),
    "p_best": Term("Probability of being best", tabulated=True),
    "posteriors": Term("Posterior estimates", tabulated=True),
    "target": Term("Target rate of toxicity", percent),
    "escalate": Term("May escalate at a toxicity up to", percent),
    "deescalate": Term("De-escalates at a toxicity from", percent),
    "toxicity_limit": Term("Limit on toxicity", percent),
    "toxicity_cutoff": Term("Too toxic at a probability above"),
}
