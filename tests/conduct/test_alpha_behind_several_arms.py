"""A hypothesis that waits for the alpha of a rule with several arms. The data are made up."""

from support.fold import Fold
from support.multi_arm import OBRIEN_FLEMING, several_arms, stage
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.outlook import loss_of_alpha
from trialwatch.conduct.status import status_of
from trialwatch.designs.multi_arm.words import TERMS
from trialwatch.plots import rule_plot
from trialwatch.protocol.actions import Action

COST = "Dropping an arm before then ends the chance of testing rule"


def gated(**family):
    protocol = several_arms(looks=[30, 60], boundary=OBRIEN_FLEMING, futility={"z": [0], "binding": False})
    protocol["rules"]["later"] = protocol["rules"]["rule"] | {"futility": None}
    return protocol | {"hypotheses": {"alpha": 0.025, "sided": 1} | (family or {"sequence": ["rule", "later"]})}


def test_the_cost_of_dropping_an_arm_is_said_before_and_after():
    fold = Fold(gated())
    assert any(COST in table.title for table in fold.trial.rules["rule"].tables())
    stage(fold, a=12, b=20, usual=15)
    assert COST in next(it for it in fold.looks if it.rule == "rule").reason
    assert "cannot now be tested" not in fold.status.rules["later"].hypothesis.sentence
    fold.act("dsmb", "close_arm", rule="rule", arm="a")
    assert "no alpha can pass from rule rule any more" in fold.status.rules["later"].hypothesis.sentence
    assert "any more" not in status_of(fold.trial, ["later"]).rules["later"].hypothesis.sentence


def test_the_warning_says_what_the_act_would_cost():
    def warning(protocol, **action):
        return " ".join(loss_of_alpha(load_protocol(protocol), Action(reason="Futile.", **action)))

    weighted = gated(weights={"rule": 0.5, "later": 0.5}, edges={"rule": {"later": 1}})
    assert COST in warning(gated(), action="close_arm", arm="a")
    assert "ends the chance of passing its alpha to rule later" in warning(weighted, action="close_arm", arm="a")
    assert "ends the chance of testing rule later" in warning(gated(), action="end_rule", rule="rule")
    assert warning(gated(), action="end_rule", rule="later") == ""


def test_data_between_looks_do_not_reach_the_bound_of_a_later_look():
    fold = Fold(gated())
    stage(fold, a=23, b=15, usual=14)
    now = fold.status.rules["rule"]
    assert now.values["arms"]["a"]["z"] > now.values["bound"]
    assert "reach" not in now.reason
    assert f"not tested until the next analysis, whose bound is {now.values['bound']:.3f} for benefit" in now.reason


def test_a_hypothesis_that_is_rejected_for_one_arm_says_which():
    fold = Fold(gated())
    stage(fold, a=12, b=20, usual=15)
    stage(fold, a=15, b=27, usual=15)
    status = fold.status.rules["rule"].hypothesis
    assert (status.rejected_at, status.rejected_for) == (None, ["b"])
    assert "rejected for b, and not for a" in status.sentence
    assert "which ends the chance of testing rule later" in status.sentence


def test_a_rule_with_no_alpha_is_shown_with_no_boundary_and_none_spent():
    fold = Fold(gated())
    stage(fold, a=12, b=20, usual=15)
    looks = [it for it in fold.looks if it.rule == "later"]
    plot = rule_plot(fold.trial.protocol, "later", looks, fold.status.rules["later"], [], locked=False)
    assert plot.description.endswith("It holds no alpha, and so has no boundary for benefit.")
    assert TERMS["alpha_spent"].form(looks[-1].values["alpha_spent"]) == "0"
