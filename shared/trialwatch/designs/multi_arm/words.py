"""How `multi_arm` is spoken of on pages, in reports and on the command line."""

from collections.abc import Container

from trialwatch.designs.group_sequential import words as two_arms
from trialwatch.rules import Term, Verdict
from trialwatch.rules.kind import relabelled
from trialwatch.rules.look_settings import REJECTING

DROPPED = "dropped"
SETTLING = ("harm", *REJECTING, "futility")  # the verdicts that meet a bound, gravest first

# An arm has one of the two-arm verdicts, or `DROPPED`. The rule has one of them too, once no arm continues.
VERDICTS = two_arms.VERDICTS | {
    "arm_harm": Verdict("Harm in an arm", "bad", stops=True, goes_on=True),
    "arm_benefit": Verdict("Benefit in an arm", "good", stops=True, goes_on=True),
    "arm_noninferior": Verdict("An arm is non-inferior", "good", stops=True, goes_on=True, needs="noninferiority"),
    "arm_futility": Verdict("Futility in an arm", "warn", stops=True, goes_on=True),
}

GLOSSARY = two_arms.GLOSSARY

TERMS = two_arms.TERMS | {
    "verdicts": Term("Verdict for each arm", tabulated=True),
    "arms": Term("Each arm against the control", tabulated=True),
    "added": Term("Information of the added arms", tabulated=True),
    "alpha": Term("Family-wise alpha"),
    "planned_size": Term("Planned size, on the control arm", "{:,}".format),
    "follow_up.completeness": Term(
        "Completeness of follow-up, on the arm with least", two_arms.TERMS["follow_up.completeness"].form
    ),
}


def verdict_of_arm(verdict: str, thresholds: Container[str]) -> Verdict:
    return Verdict("Closed") if verdict == DROPPED else relabelled(VERDICTS[verdict], thresholds)
