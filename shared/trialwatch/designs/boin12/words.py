"""How `boin12` is spoken of on pages, in reports and on the command line."""

from trialwatch.rules import DOSE_VERDICTS, Term
from trialwatch.rules.wording import percent

VERDICTS = DOSE_VERDICTS

TERMS = {
    "desirability": Term("Desirability", tabulated=True),
    "escalate": Term("May escalate at a toxicity up to", percent),
    "deescalate": Term("De-escalates at a toxicity from", percent),
    "toxicity_limit": Term("Limit on toxicity", percent),
    "toxicity_cutoff": Term("Too toxic at a probability above"),
    "efficacy_limit": Term("Lowest acceptable efficacy", percent),
    "efficacy_cutoff": Term("Futile at a probability above"),
}
