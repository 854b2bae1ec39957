"""How `bayes_normal` is spoken of on pages, in reports and on the command line."""

from trialwatch.rules import Term, Verdict

VERDICTS = {
    "continue": Verdict("Continue"),
    "benefit": Verdict("Benefit", "good", stops=True),
    "futility": Verdict("Futility", "warn", stops=True),
    "no_difference": Verdict("No difference"),
}

TERMS = {
    "p_better": Term("Posterior probability that treatment is better", against="efficacy"),
    "efficacy": Term("Stop for benefit at a probability above"),
    "futility": Term("Stop for futility at a probability below"),
}
