"""Alpha that passes between rules, on simulated data whose z is chosen."""

import random
from itertools import permutations
from math import sqrt

import pytest
from scipy.stats import norm

from support.fold import Fold
from support.trials import efficacy, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.hypotheses import Hypotheses
from trialwatch.protocol.problems import InvalidInput

BOUNDARY = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
LEVEL = {"alpha": 0.025, "sided": 1}
SEQUENCE = {"sequence": ["a", "b"]}
LOOP = {"weights": {"a": 0.2, "b": 0.8}, "edges": {"a": {"b": 1}, "b": {"a": 1}}}
# rpact: getDesignGroupSequential(kMax = 2, alpha = alpha, typeOfDesign = "asOF")$criticalValues
BOUNDS = {0.005: [3.801369, 2.577585], 0.02: [3.089626, 2.060665], 0.025: [2.962588, 1.968596]}
EACH = 20  # on each arm, for each look


def protocol(graph, names="ab", looks=2, each=EACH, level=LEVEL, **keys):
    endpoints = {f"y_{name}": {"type": "number", "better": "higher"} for name in names}
    sizes = [2 * each * look for look in range(1, looks + 1)]
    rules = {name: efficacy(sizes, endpoint=f"y_{name}", boundary=BOUNDARY | level) | keys for name in names}
    return two_arms(endpoints, **rules) | {"hypotheses": level | graph}


class Study(Fold):
    def __init__(self, content, each=EACH):
        super().__init__(content)
        self.each, self.sums, self.reports = each, {}, {}

    def look(self, name, z):
        """Reports enough for the rule's next look, at which z is near this while the differences are small."""
        number, total = self.sums.get(name, (0, 0))
        wanted = z * sqrt(2 * self.each * (number + 1))
        self.sums[name] = number + 1, wanted
        for index in range(2 * self.each * number, 2 * self.each * (number + 1)):
            if index == self.events.people:
                self.events.enrol(arm=("drug", "placebo")[index % 2])
            value = (-1) ** (index // 2) + (0 if index % 2 else (wanted - total) / self.each)
            self.reports.setdefault(name, []).append(self.events.outcome(f"P{index + 1}", f"y_{name}", value))
        return self

    def spoil(self, name):
        """One correction, after which nothing is significant."""
        return self.events.correct(self.reports[name][0], value=-25)

    def standing(self, name):
        return {it.look: it for it in self.looks if it.rule == name}

    def verdicts(self, name):
        return [it.verdict for it in self.standing(name).values()]

    def alpha(self, name):
        return self.status.rules[name].values["alpha_held"]


@pytest.mark.slow
def test_the_diabetes_trial_of_maurer_and_bretz():
    """Their case study: H1, H2 and H3 are rejected at the second of three analyses, and H4 is not."""
    edges = {"a": {"b": 0.5, "c": 0.5}, "b": {"a": 0.5, "d": 0.5}, "c": {"b": 1}, "d": {"a": 1}}
    graph = {"weights": {"a": 0.5, "b": 0.5, "c": 0, "d": 0}, "edges": edges}
    study = Study(protocol(graph, "abcd", looks=3, each=100), each=100)
    for name, p in zip("abcd", [0.0062, 0.017, 0.009, 0.13], strict=True):
        study.look(name, norm.isf(p))
    assert {it.verdict for it in study.looks} == {"continue"}
    for name, p in zip("dcba", [0.06, 0.002, 0.0035, 0.0002], strict=True):
        study.look(name, norm.isf(p) + 0.02)  # the test is Student's
    assert [study.verdicts(name)[1] for name in "abcd"] == ["benefit", "benefit", "benefit", "continue"]
    assert [study.alpha(name) for name in "abcd"] == pytest.approx([0.0125, 0.01875, 0.0125, 0.025])
    # R: the second bound, solved with mvtnorm::pmvnorm from the alpha spent by 1/3 and 2/3.
    bounds = [study.standing(name)[2].values["bound"] for name in "abcd"]
    assert bounds == pytest.approx([2.8458, 2.6541, 2.8458, 2.5114], abs=1e-4)


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_a_past_look_is_tested_again_at_the_new_level(names):
    study = Study(protocol(LOOP, names)).look("a", 4).look("b", 1)
    assert study.standing("a")[1].values["bound"] == pytest.approx(BOUNDS[0.005][0], abs=1e-4)
    assert study.verdicts("a") == ["continue"]  # Student's t of 3.9 is a z of 3.5
    study.look("b", 3)
    again = study.standing("a")[1]
    assert (again.verdict, again.fired, again.supersedes) == ("benefit", True, "a-1")
    assert again.values["bound"] == pytest.approx(BOUNDS[0.025][0], abs=1e-4)
    assert [it.values["bound"] for it in study.standing("b").values()] == pytest.approx(BOUNDS[0.02], abs=1e-4)
    assert "now holds a one-sided alpha of 0.025" in study.notices("alpha")[0].summary


def test_an_early_look_can_reject_although_the_last_does_not():
    study = Study(protocol(SEQUENCE)).look("b", 4).look("b", 1).look("a", 5)
    assert study.verdicts("b") == ["benefit", "no_difference"]
    assert study.status.rules["b"].last_verdict == "benefit"


def test_with_no_alpha_it_looks_but_cannot_reject():
    study = Study(protocol(SEQUENCE)).look("b", 5).look("b", 7).look("a", 1).look("a", 1)
    assert study.verdicts("b") == ["continue", "not_evaluable"]
    first = study.standing("b")[1]
    assert "holds no alpha, so it cannot reject" in first.reason
    assert first.values["conditional_power"]["trend"] > 0.9


def test_a_correction_takes_the_alpha_back():
    study = Study(protocol(SEQUENCE)).look("a", 5).look("b", 5)
    assert study.verdicts("b") == ["benefit"]
    wrong = study.spoil("a")
    taken_back, told = study.standing("b")[1], study.notices("alpha")[-1]
    assert (taken_back.verdict, taken_back.fired, study.alpha("b")) == ("continue", True, 0)
    assert taken_back.reason.startswith("With alpha taken back")
    assert (told.urgency, told.roles) == ("urgent", ("dsmb", "statistician"))
    study.events.correct(wrong, value=study.reports["a"][0]["value"])
    assert study.verdicts("b") == ["benefit"]


def test_two_rejections_cannot_rest_only_on_each_other():
    study = Study(protocol(LOOP)).look("a", 1.6).look("b", 1.6).look("a", 2.3).look("b", 2.2)
    assert (study.verdicts("a")[1], study.verdicts("b")[1]) == ("benefit", "benefit")
    study.events.correct(study.reports["b"][0], value=0.1)
    assert BOUNDS[0.025][1] < study.standing("b")[2].values["z"] < BOUNDS[0.02][1]
    assert (study.verdicts("a")[1], study.verdicts("b")[1]) == ("no_difference", "no_difference")


def test_nothing_moves_halfway_through_a_file_of_corrections():
    study = Study(protocol(SEQUENCE)).look("a", 5).look("b", 5)
    study.tick(correcting=True)
    study.events.correct(study.spoil("a"), value=study.reports["a"][0]["value"])
    study.tick(correcting=False)
    assert len(study.notices("alpha")) == 1


def test_only_a_signed_cut_passes_alpha_and_only_signed_data_are_tested_again():
    study = Study(protocol(SEQUENCE, data_cut="signed")).look("a", 5).look("b", 5)
    study.act("statistician", "sign_cut", rule="b")
    assert (study.alpha("b"), study.verdicts("b")) == (0, ["continue"])
    study.spoil("b")
    study.act("statistician", "sign_cut", rule="a")
    assert (study.verdicts("b"), study.standing("b")[1].provisional) == (["benefit"], False)
    study.spoil("a")
    assert study.alpha("b") == 0.025


def test_harm_passes_nothing_and_needs_no_alpha():
    study = Study(protocol(SEQUENCE, level={"alpha": 0.05, "sided": 2})).look("a", -4).look("b", -4)
    assert (study.verdicts("a"), study.verdicts("b"), study.alpha("b")) == (["harm"], ["harm"], 0)


def test_futility_stays_as_written_whatever_the_share():
    futility = {"binding": False, "family": "spending_obrien_fleming", "beta": 0.1}
    content = protocol(SEQUENCE, futility=futility)
    shared = Study(content).look("b", 0).looks[0]
    alone = Study({key: it for key, it in content.items() if key != "hypotheses"}).look("b", 0).looks[0]
    assert (shared.verdict, shared.values["futility_bound"]) == ("futility", alone.values["futility_bound"])


def test_non_inferiority_passes_alpha_and_claims_no_superiority():
    content = protocol(SEQUENCE)
    content["rules"]["a"]["noninferiority"] = {"difference": 0.5}
    study = Study(content).look("a", 5)
    assert (study.verdicts("a"), study.alpha("b")) == (["noninferior"], 0.025)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_rejections_do_not_depend_on_the_order_of_the_looks(seed):
    draw = random.Random(seed)
    edges = {"a": {"b": 0.5, "c": 0.5}, "b": {"c": 0.7, "a": 0.3}, "c": {"a": 1}}
    content = protocol({"weights": {"a": 0.5, "b": 0.5, "c": 0}, "edges": edges}, "abc", looks=1)
    zs, found = {name: draw.uniform(2.1, 2.7) for name in "abc"}, set()
    for order in permutations("abc"):
        study = Study(content)
        for name in order:
            study.look(name, zs[name])
        found.add(tuple(study.verdicts(name) == ["benefit"] for name in "abc"))
    assert len(found) == 1


def test_equal_weights_and_edges_are_holms_procedure():
    edges = {a: {b: 0.5 for b in "abc" if b != a} for a in "abc"}
    holm = Hypotheses.parse(LEVEL | {"weights": dict.fromkeys("abc", 0.333), "edges": edges})
    assert [holm.share_of("a", rejected) for rejected in ("", "b", "bc")] == [0.333, 0.4995, 0.999]


def _with(graph=LOOP, **keys):
    return protocol(graph, **keys)


@pytest.mark.parametrize(
    ("content", "path", "message"),
    [
        (_with(LOOP | {"weights": {"a": 0.3, "b": 0.8}}), "hypotheses.weights", "add up to 1.1"),
        (_with(LOOP | {"edges": {"a": {"b": 1.5}}}), "hypotheses.edges.a", "add up to 1.5"),
        (_with(LOOP | {"edges": {"a": {"a": 1}}}), "hypotheses.edges.a.a", "to itself"),
        (_with(LOOP | {"edges": {"a": {"c": 1}}}), "hypotheses.edges.a.c", "a rule in `weights`"),
        (_with({"sequence": ["a", "c"]}), "hypotheses.sequence.1", "a rule"),
        (_with({"weights": {"a": 1, "b": 0}}), "hypotheses.weights.b", "never hold any alpha"),
        (_with(LOOP | SEQUENCE), "hypotheses", "either"),
        (_with(boundary={"sided": 1, "z": [3, 2]}), "rules.a.boundary.z", "solved again"),
        (_with(boundary=BOUNDARY | {"family": "haybittle_peto"}), "rules.a.boundary.family", "spending family"),
        (_with(boundary=BOUNDARY | {"alpha": 0.005}), "rules.a.boundary.alpha", "the whole alpha"),
        (_with(futility={"binding": True, "z": [0]}), "rules.a.futility.binding", "cannot bind"),
    ],
)
def test_what_would_not_hold_the_error_is_refused(content, path, message):
    with pytest.raises(InvalidInput) as refusal:
        load_protocol(content)
    assert message in {".".join(map(str, it.path)): it.message for it in refusal.value.problems}[path]


def test_the_graph_can_be_amended_only_before_a_look():
    study = Study(protocol(SEQUENCE))
    study.amend(protocol(LOOP))
    assert study.look("a", 1).alpha("a") == pytest.approx(0.005)
    for amended in (protocol(SEQUENCE), protocol(LOOP) | {"hypotheses": None}):
        with pytest.raises(InvalidInput, match="hypotheses: cannot change"):
            study.amend(amended)


def test_a_look_keeps_the_spending_function_that_it_was_taken_under():
    study = Study(protocol(SEQUENCE)).look("b", 2.6)
    amended = protocol(SEQUENCE)
    amended["rules"]["b"]["boundary"] = BOUNDARY | {"family": "spending_pocock"}
    study.amend(amended)
    assert study.look("a", 5).standing("b")[1].values["bound"] == pytest.approx(BOUNDS[0.025][0], abs=1e-4)


def test_a_look_for_the_record_passes_nothing():
    study = Study(protocol(SEQUENCE)).look("a", 1)
    study.act("dsmb", "end_rule", rule="a")
    assert (study.look("a", 5).verdicts("a"), study.alpha("b")) == (["continue", "benefit"], 0)


def test_only_rules_outside_the_family_bring_a_warning():
    content = protocol(SEQUENCE)
    assert not Study(content).status.warnings
    content["rules"]["c"] = content["rules"]["b"] | {"looks": [50]}
    assert "a and c each spend their own alpha" in Study(content).status.warnings[0]


def test_a_rule_of_several_arms_passes_alpha_only_when_all_are_rejected():
    def held(better):
        content = protocol(SEQUENCE, looks=1) | {"arms": ["drug", "other", "placebo"]}
        content["rules"]["a"] |= {"kind": "multi_arm", "treated": ["drug", "other"], "looks": [EACH]}
        study = Study(content)
        for index in range(EACH):
            for arm in content["arms"]:
                study.events.outcome(study.events.enrol(arm=arm), "y_a", (-1) ** index + 2 * (arm in better))
        return study.alpha("b")

    assert (held(["drug"]), held(["drug", "other"])) == (0, 0.025)
