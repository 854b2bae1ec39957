"""How `bayes_safety` is spoken of on pages, in reports and on the command line."""

from trialwatch.rules import Term, Verdict
from trialwatch.rules.wording import percent, points

VERDICTS = {
    "continue": Verdict("Continue"),
    "harm": Verdict("Harm", "bad", stops=True),
}

TERMS = {
    "p_limit": Term("Probability that the rate is above the limit", against="cutoff"),
    "p_excess": Term("Probability that it exceeds the control's by the margin", against="cutoff"),
    "limit": Term("Limit on the rate", percent),
    "margin": Term("Margin over control", points),
    "cutoff": Term("Rule is met at a probability above"),
    "prior": Term("Prior", lambda prior: f"Beta({prior[0]:g}, {prior[1]:g})"),
}
