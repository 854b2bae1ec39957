"""A decision of `case_split`, in a few sentences and a table."""

from collections.abc import Iterator

from trialwatch.designs.case_split.doses import with_doses
from trialwatch.designs.case_split.settings import SplitSettings
from trialwatch.designs.case_split.words import findings, with_error_rate
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Judgement, Table
from trialwatch.rules.judgement import NOT_EVALUABLE
from trialwatch.rules.look_settings import CONTROL, TREATED


def headline(settings: SplitSettings, protocol: Protocol, judgement: Judgement) -> str | None:
    values, names = judgement.values, protocol.names.in_sentence
    if judgement.verdict == NOT_EVALUABLE or "p_better" not in values:
        return None
    within = f", in {names.population(settings.population)}" if settings.population else ""
    split = f"{values['vaccine_cases']:,} of {values['cases']:,} cases are on {names.arm(settings.treated)}"
    said = f"{protocol.names.endpoint(settings.endpoint)}{within}: {split}. {findings(values, judgement.thresholds)}"
    if settings.counted_since:
        arms = {
            names.arm(settings.treated): judgement.inputs[TREATED],
            names.arm(settings.control): judgement.inputs[CONTROL],
        }
        said = with_doses(said, names.endpoint(settings.counted_since), arms, warn=values["rests_on_missed_doses"])
    return with_error_rate(said, values)


def evidence(settings: SplitSettings, protocol: Protocol, judgement: Judgement) -> Iterator[Table]:
    columns = {"n": ("Enrolled", ","), "dosed": ("Dosed in the window", ","), "events": ("Cases", ",")}
    columns["person_years"] = ("Person-years", ",.1f")
    if settings.cases_after or settings.counted_since:
        columns["too_early"] = ("Cases too early to count", ",")
    columns |= {
        "no_dose": ("Cases with a missed or late dose", ","),
        "dose_unknown": ("Cases with no dose report", ","),
    }
    columns = {key: it for key, it in columns.items() if key in judgement.inputs[TREATED]}
    rows = [
        [protocol.names.arm(arm), *(format(judgement.inputs[group][key], form) for key, (_, form) in columns.items())]
        for group, arm in ((TREATED, settings.treated), (CONTROL, settings.control))
    ]
    yield Table("Cases by arm", ["Arm", *(title for title, _ in columns.values())], rows)
