"""A trial whose kind of rule comes from a plug-in, when that plug-in goes, changes or comes back."""

import sys
from contextlib import ExitStack, closing, contextmanager
from datetime import timedelta

import pytest

from support.api import TrialApi
from support.harness import Harness
from support.plugins import on_path, write_distribution
from support.trials import Events, safety, two_arms
from trialwatch.cli.commands.doctor.database import check_database
from trialwatch.conduct.loading import load_protocol
from trialwatch.ledger.verification import Export
from trialwatch.operations.core.service import Service
from trialwatch.operations.engine.evaluation import catch_up, take_turn
from trialwatch.operations.engine.recompute import Differences, recompute
from trialwatch.operations.jobs.handlers import HANDLERS
from trialwatch.operations.reporting import prepare_reports
from trialwatch.operations.reporting.automatic_cuts import cut_at_looks
from trialwatch.protocol.problems import InvalidInput
from trialwatch.rules.registry import KindUnavailable

SOURCE = """
from trialwatch.rules import Judgement, Monitor, MonitorSettings, RuleKind, Verdict

class Settings(MonitorSettings):
    most: int

class Bleeds(Monitor):
    def observe(self, participant):
        return participant.value("bleed")

    def decide(self, data):
        n = sum(arm[True] for arm in data.values())
        return Judgement("too_many" if n > self.settings.most else "continue", n, {"bleeds": n}, f"{n} bleeds.")

VERDICTS = {"continue": Verdict("Continue"), "too_many": Verdict("Too many", stops=True)}
KIND = RuleKind(name="bleeds", title="Bleeds", version="1", settings=Settings, design=Bleeds, verdicts=VERDICTS)
"""
RULE = {"kind": "bleeds", "most": 1, "notify": ["dsmb"]}
PROTOCOL = two_arms(it=RULE) | {"allocation": {"method": "simple"}}
WHAT_TO_INSTALL = "needs version 1 of the kind of rule bleeds", "Install toy-rules==1.0"
UNUSABLE = {
    "missing": (None, "No installed package offers"),
    "another version": (SOURCE.replace('version="1"', 'version="2"'), "Version 2 is installed, by toy-rules==1.1"),
    "broken": ("import a_library_that_is_gone", "ModuleNotFoundError"),
    "other keys": (SOURCE.replace("most: int", "limit: int"), "refuses the rule's settings"),
}
each_unusable = pytest.mark.parametrize(("source", "cause"), UNUSABLE.values(), ids=UNUSABLE)


class Machine:
    def __init__(self, folder):
        self.folder, self.installs, self.events, self.tokens = folder, 0, Events(), {}

    @contextmanager
    def having(self, source, release="1.0", **offers):
        self.installs += 1
        packages = self.folder / f"packages-{self.installs}"
        packages.mkdir()
        if source:
            (packages / "toy_bleeds.py").write_text(source)
            write_distribution(packages, {"bleeds": "toy_bleeds:KIND"}, version=release)
        if offers:
            write_distribution(packages, offers, name="other-rules")
        try:
            with on_path(packages):
                yield
        finally:
            sys.modules.pop("toy_bleeds", None)

    @contextmanager
    def serving(self, source, release="1.0"):
        with ExitStack() as stack:
            stack.enter_context(self.having(source, release))
            harness = stack.enter_context(closing(Harness(self.folder)))
            trial = TrialApi.existing(harness, "trial", self.tokens)
            yield harness, trial
            self.tokens = trial.tokens

    def report_bleeds(self, trial, n):
        before = len(self.events)
        self.events.group("drug", "bleed", n, n)
        trial.post(self.events[before:])

    def begin(self, bleeds, protocol=PROTOCOL, source=SOURCE):
        with self.serving(source) as (harness, trial):
            harness.trial(protocol, "trial")
            for role in ("dsmb", "safety_monitor", "statistician", "site"):
                trial.member(role)
            self.report_bleeds(trial, bleeds)
            return trial.export()


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def with_effect(effect):
    effects = f'bleeds.", effects=(rules.{effect},) if n > self.settings.most else ())'
    return "from trialwatch import rules" + SOURCE.replace('bleeds.")', effects)


def alerts(trial, role, topic):
    return [it for it in trial.must(200, "GET", "alerts", role)["items"] if it["topic"] == topic]


def recomputed(export):
    return recompute(Export(export.splitlines(keepends=True)))


def test_the_log_says_which_version_and_package_decided(machine):
    machine.begin(bleeds=2)
    with machine.serving(SOURCE) as (harness, trial):
        harness.wait(seconds=1)
        (logged,) = trial.logged("protocol")
        assert logged["data"]["kinds"]["bleeds"].items() >= {"version": "1", "package": "toy-rules==1.0"}.items()
        assert [(it["kind"], it["kind_version"]) for it in trial.items("decisions")] == [("bleeds", "1")]
        assert not trial.logged("plugin_changed")


@each_unusable
def test_without_its_plugin_a_trial_keeps_events_allocates_nobody_and_says_what_to_install(machine, source, cause):
    machine.begin(bleeds=1)
    with machine.serving(source, "1.1") as (harness, trial):
        harness.sweeper.sweep()
        for role in ("statistician", "safety_monitor", "dsmb"):  # before any event has come
            (alert,) = alerts(trial, role, "stalled")
            assert all(words in alert["summary"] for words in (*WHAT_TO_INSTALL, cause))
        trial.must(201, "POST", f"alerts/{alert['id']}/acknowledgement", "dsmb", json={"note": "seen"})
        harness.queue.clear()
        machine.report_bleeds(trial, 1)
        with pytest.raises(KindUnavailable):
            harness.work()
        for refusal in (
            trial.must(409, "POST", "allocations", "site", json={"participant": "new"}),
            trial.must(409, "GET", "status", "site"),
        ):
            assert all(words in refusal["detail"] for words in WHAT_TO_INSTALL)
        refusal = trial.must(409, "POST", "allocations", "site", json={"participant": "new"})["detail"]
        assert refusal.startswith("Allocation is suspended")
        assert refusal.index("contact the trial's statistician") < refusal.index("Install")
        assert trial.call("GET", "audit/export", "inspector").status_code == 200
        assert len(alerts(trial, "dsmb", "stalled")) == 1
    with machine.serving(SOURCE) as (harness, trial):
        harness.wait(seconds=1)
        assert [it["verdict"] for it in trial.items("decisions")] == ["too_many"]
        assert len(alerts(trial, "dsmb", "decision")) == 1
        assert recomputed(trial.export()).decisions == 1


def test_without_its_plugin_a_file_is_still_imported(machine):
    machine.begin(bleeds=1)
    with machine.serving(None) as (harness, trial):
        text = "participant,arm,enrolled_at,bleed\nQ1,drug,2025-01-01,yes"
        batch = trial.must(202, "POST", "imports", "edc", content=text)["id"]
        HANDLERS["feed"](harness.service, "trial feed")
        assert trial.must(200, "GET", f"batches/{batch}", "data_manager")["state"] == "applied"
    with machine.serving(SOURCE) as (harness, trial):
        harness.wait(seconds=1)
        assert [it["verdict"] for it in trial.items("decisions")] == ["too_many"]


def test_without_its_plugin_the_protocol_can_be_read_and_enrolment_held(machine):
    machine.begin(bleeds=1)
    with machine.serving(None) as (harness, trial):
        board = harness.console(trial, "dsmb", "chair")
        assert "Install toy-rules==1.0" in board.get("protocol").text
        assert "Hold enrolment" not in harness.console(trial, "data_manager").get("overview", status=409).text
        nurse = harness.console(trial, "site", "nurse")
        for page in nurse.get("site"), nurse.get("overview", status=409):
            assert "Allocation is suspended" in page.text
        trial.act("statistician", "hold", status=409)
        trial.act("dsmb", "resume", status=409)
        form = board.get("committee", status=409).fields | {"reason": "Nobody is watching."}
        assert "That is logged, and in force." in board.post("committee/act", form, status=409).text
        assert [it["summary"] for it in alerts(trial, "site", "enrolment")] == ["Enrolment is on hold."]
    with machine.serving(SOURCE) as (harness, trial):
        assert "on hold" in trial.must(409, "POST", "allocations", "site", json={"participant": "new"})["detail"]
        assert trial.act("dsmb", "resume")["enrolment"] == "open"


def test_without_its_plugin_a_looks_report_waits_and_keeps_its_readers(machine):
    source = SOURCE.replace(
        "    most: int", '    audience = MonitorSettings.audience | {"safety_monitor"}\n    most: int'
    )
    machine.begin(bleeds=2, source=source)
    with machine.serving(None) as (harness, trial), pytest.raises(KindUnavailable):
        prepare_reports(harness.service, "trial")
    with machine.serving(source) as (harness, trial):
        cut_at_looks(harness.service, "trial")
        assert len(trial.must(200, "GET", "reports", "safety_monitor")["items"]) == 1


def test_one_worker_without_the_plugin_says_so_once(machine):
    machine.begin(bleeds=0)
    with machine.serving(None) as (without, _):
        without.sweeper.sweep()
    with machine.serving(SOURCE) as (_, trial):
        for _ in range(2):
            machine.report_bleeds(trial, 1)
            with pytest.raises(KindUnavailable):
                take_turn(without.service, "trial")
            trial.status()
        assert len(alerts(trial, "dsmb", "stalled")) == len(trial.items("decisions")) == 1


def test_a_worker_that_started_before_the_code_changed_does_not_change_it_back(machine):
    machine.begin(bleeds=1)
    with machine.serving(SOURCE, "1.1") as (harness, trial):
        harness.wait(seconds=10)
    with machine.serving(SOURCE) as (harness, trial):
        machine.report_bleeds(trial, 1)
        with pytest.raises(KindUnavailable, match=r"Install toy-rules==1\.1"):
            harness.work()
        harness.now += timedelta(minutes=1)
        restarted = Service(harness.settings, harness.queue.append, lambda: harness.now)
        with closing(restarted.database):
            catch_up(restarted, "trial")
        assert len(trial.logged("plugin_changed")) == 2


def test_without_its_plugin_a_rules_results_stay_closed_and_other_trials_go_on(machine):
    machine.begin(bleeds=2)
    with machine.serving(None) as (harness, trial):
        assert trial.must(200, "GET", "decisions", "sponsor")["items"] == []
        assert len(trial.must(200, "GET", "decisions", "dsmb")["items"]) == 1
        assert "Install toy-rules==1.0" in harness.console(trial, "dsmb", "reader").get("overview", status=409).text
        assert any("Install toy-rules==1.0" in it.text for it in check_database(harness.service))
        assert harness.trial(two_arms(it=safety())).status()["enrolment"] == "open"


@each_unusable
def test_recomputing_fails_without_the_plugin_and_says_what_to_install(machine, source, cause):
    export = machine.begin(bleeds=2)
    with machine.having(source, "1.1"), pytest.raises(Differences) as failure:
        recomputed(export)
    assert all(words in str(failure.value) for words in (*WHAT_TO_INSTALL, cause))


def test_other_code_that_decides_as_before_is_logged_and_goes_on(machine):
    earlier = machine.begin(bleeds=2)
    with machine.serving(SOURCE.replace("bleeds.", "have bled."), "1.1") as (harness, trial):
        assert "being rebuilt" in trial.must(409, "GET", "status", "dsmb")["detail"]
        harness.wait(seconds=1)
        harness.wait(seconds=1)
        assert trial.status()["enrolment"] == "open"
        assert "toy-rules==1.1" in alerts(trial, "statistician", "plugin_changed")[0]["summary"]
        assert len(trial.items("decisions")) == len(trial.logged("plugin_changed")) == 1
        assert recomputed(earlier).decisions == recomputed(trial.export()).decisions == 1


@pytest.mark.parametrize(("bleeds", "test"), [(2, "n > 5"), (3, "n > 2")])
def test_other_code_that_decides_otherwise_under_the_same_version_holds_enrolment(machine, bleeds, test):
    earlier = machine.begin(bleeds)
    with machine.serving(SOURCE.replace("n > self.settings.most", test)) as (harness, trial):
        harness.wait(seconds=1)
        assert trial.status()["enrolment"] == "hold"
        (alert,), (hold,) = alerts(trial, "dsmb", "failure"), trial.logged("action")
        for text in alert["summary"], hold["reason"]:
            assert "the code of its plug-in has changed" in text
        assert "put the earlier code back" in alert["summary"]
        assert "it-1" not in hold["reason"]
        with pytest.raises(Differences, match=r"code has changed; install toy-rules==1\.0"):
            recomputed(earlier)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("CloseArm('drug')", "CloseArm('placebo')"),
        ("ClosePopulation('old')", "Hold('old')"),
        ("Hold('old')", "SetWeights({'drug': 1, 'placebo': 1})"),
        ("SetWeights({'drug': 1, 'placebo': 2})", "SetWeights({'drug': 2, 'placebo': 1})"),
    ],
)
def test_other_code_that_has_other_effects_holds_enrolment(machine, before, after):
    machine.begin(bleeds=2, source=with_effect(before))
    with machine.serving(with_effect(before) + "# a comment") as (harness, trial):
        harness.wait(seconds=1)
        assert not trial.logged("failure")
    with machine.serving(with_effect(after)) as (harness, trial):
        harness.service.started_at += timedelta(seconds=2)
        harness.wait(seconds=2)
        assert "decided otherwise" in trial.logged("failure")[0]["reason"]
        assert trial.status()["enrolment"] == "hold"


@pytest.mark.parametrize("audience", ["MonitorSettings.audience", 'frozenset({"dsmb"})'])
def test_a_rebuild_that_differs_names_both_verdicts_only_if_all_its_readers_may_see_them(machine, audience):
    source = SOURCE.replace("    most: int", f"    audience = {audience}\n    most: int")
    source = source.replace("VERDICTS = {", 'VERDICTS = {"excess": Verdict("Excess", stops=True), ')
    machine.begin(bleeds=2, source=source)
    with machine.serving(source) as (_, trial):
        trial.act("sponsor", "close")
    with machine.serving(source.replace('Judgement("too_many"', 'Judgement("excess"')) as (harness, trial):
        harness.wait(seconds=1)
        summary = alerts(trial, "statistician", "failure")[0]["summary"]
        both = 'it-1 (trigger 1) was logged as "Too many", and now comes out as "Excess"'
        assert (both in summary) == (audience == "MonitorSettings.audience")
        assert "Enrolment is already closed." in summary
        assert "Too many" not in trial.logged("action")[-1]["reason"] + trial.logged("failure")[0]["reason"]


def test_another_version_in_the_same_release_is_not_answered_by_installing_that_release(machine):
    machine.begin(bleeds=1)
    with machine.serving(SOURCE.replace('version="1"', 'version="2"')) as (_, trial):
        refusal = trial.must(409, "GET", "status", "dsmb")["detail"]
    assert "Put back the code that had version 1" in refusal
    assert "Install" not in refusal


@pytest.mark.parametrize(
    ("reason", "summary"), [("bleeds.", "Too many. 2 bleeds."), ("bleeds are too many.", "2 bleeds are too many.")]
)
def test_an_alert_leads_with_the_verdict_unless_the_reason_gives_it(machine, reason, summary):
    source = SOURCE.replace("bleeds.", reason)
    machine.begin(bleeds=2, source=source)
    with machine.serving(source) as (_, trial):
        assert [it["summary"] for it in alerts(trial, "dsmb", "decision")] == [summary]


def test_other_code_that_no_longer_holds_does_not_lift_the_hold(machine):
    machine.begin(bleeds=2, protocol=two_arms(it=RULE | {"action": "hold"}))
    with machine.serving(SOURCE.replace(", stops=True", "")) as (harness, trial):
        harness.wait(seconds=1)
        assert trial.status()["enrolment"] == "hold"


def test_effects_that_a_faulty_plugin_missed_are_told_once_it_is_corrected(machine):
    machine.begin(bleeds=2, protocol=two_arms(it=RULE), source=with_effect("CloseArm('a slip')"))
    with machine.serving(with_effect("ClosePopulation('old'), rules.SetWeights({'drug': 1})")) as (harness, trial):
        harness.wait(seconds=1)
        assert [it["summary"] for it in alerts(trial, "site", "enrolment")] == [
            "Enrolment is open. It is closed to: old."
        ]
        assert "Allocation is suspended" in alerts(trial, "statistician", "weights")[0]["summary"]


def test_only_the_trials_of_a_kind_are_rebuilt_for_its_state(machine):
    machine.begin(bleeds=1)
    with machine.serving(SOURCE) as (harness, _):
        other = harness.trial(two_arms(it=safety()), "other")
        other.status()
    with machine.serving(SOURCE.replace('version="1"', 'version="1", state_version=2')) as (harness, trial):
        trial.must(409, "GET", "status", "dsmb")
        TrialApi.existing(harness, "other", other.tokens).must(200, "GET", "status", "statistician")
        machine.report_bleeds(trial, 1)
        assert trial.status()["rules"]["it"]["n"] == 2


@pytest.mark.parametrize("kind", ["bleeds", "os:system", "trialwatch.designs.count:KIND", "../count"])
def test_a_protocol_can_name_only_what_is_installed(kind):
    with pytest.raises(InvalidInput, match=r"rules\.it.*not a kind of rule.*package is installed"):
        load_protocol(two_arms(it=RULE | {"kind": kind}))


@pytest.mark.parametrize(
    ("offers", "cause"),
    [
        ({"bleeds": "toy_bleeds:KIND"}, "offered by other-rules==1.0 and toy-rules==1.0"),
        ({"bruises": "toy_bleeds:KIND"}, "should be a RuleKind with the name bruises"),
        ({"bruises": "toy_bleeds:Bleeds"}, "should be a RuleKind"),
        ({"bruises": "nowhere:KIND"}, "cannot be imported from other-rules==1.0"),
    ],
)
def test_a_faulty_offer_is_refused_by_name_and_troubles_no_other_kind(machine, offers, cause):
    with machine.having(SOURCE, **offers):
        with pytest.raises(InvalidInput, match=cause):
            load_protocol(two_arms(it=RULE | {"kind": next(iter(offers))}))
        assert load_protocol(two_arms(it=safety())).rules["it"].kind == "bayes_safety"


def test_a_serious_event_alerts_once_while_a_plug_in_is_missing_and_gets_its_deadline_afterwards(machine):
    machine.begin(bleeds=1)
    said = [machine.events.add("adverse_event", "P1", term=it, serious=it == "Sepsis") for it in ("Sepsis", "Rash")]
    for _ in range(2):  # a restart repeats no alert
        with machine.serving(None) as (harness, trial):
            trial.post(said)
            with pytest.raises(KindUnavailable):
                take_turn(harness.service, "trial")
            (alert,) = alerts(trial, "safety_monitor", "serious_adverse_event")
            assert "Sepsis. The trial cannot be evaluated" in alert["summary"]
    with machine.serving(SOURCE) as (harness, trial):
        catch_up(harness.service, "trial")
        assert "may be due by" in alerts(trial, "safety_monitor", "serious_adverse_event")[-1]["summary"]
