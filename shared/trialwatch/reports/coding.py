"""Arms under a code, for a board that prefers not to know which is which until it must."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from string import ascii_uppercase

from trialwatch.conduct.draws import uniform
from trialwatch.conduct.drivers.looks.scheduled import ScheduledDriver
from trialwatch.conduct.next_look import NextLook
from trialwatch.conduct.trial import Trial
from trialwatch.reports.cases import Case
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.dossier import Act, Dossier

_WITHHELD = "In the key"
_NEXT_LOOK = NextLook(sentence="This rule does not count every arm, so its next look is with the key.")


def arm_codes(seed: str, first: Sequence[str], now: Sequence[str]) -> dict[str, str]:
    """By arm, in the codes' order. The first protocol's arms are shuffled; an added arm takes the next letter."""
    shuffled = sorted(first, key=lambda arm: uniform(seed, f"report code {arm}"))
    return {arm: f"Arm {code}" for arm, code in zip([*shuffled, *now[len(first) :]], ascii_uppercase, strict=False)}


def with_coded_arms(dossier: Dossier) -> Dossier:
    """The codes take the arms' place altogether, so that no order of columns or colour of a curve can follow an arm.

    It has no rule's results, since each says which arm it takes for the treated one.
    """
    codes, protocol = dossier.arm_codes, dossier.protocol.with_arms_called({})
    return replace(
        dossier,
        protocol=protocol.model_copy(update={"arms": list(codes.values()), "randomisations": {}}),
        cases=[_coded(case, codes) for case in dossier.cases],
        rules={},
        acts=[_without_words(act) for act in dossier.acts],
    )


def without_telling_counts(dossier: Dossier) -> Dossier:
    """A count of some arms alone can be matched with a column of the tables.

    Where it is of one arm, so can the number and dates of the looks, and of the log's entries.
    """
    rules, drivers = dict(dossier.rules), Trial(dossier.protocol).rules
    for name, record in dossier.rules.items():
        rule = drivers[name]
        if not isinstance(rule, ScheduledDriver):
            continue
        schedule = rule.leader if rule.follows else rule
        counted = {arm for group, arm in schedule.arm_of.items() if schedule.size({group: 1})} - {None}
        if not counted or counted.issuperset(dossier.protocol.arms):
            continue
        record = replace(record, now=record.now and record.now.model_copy(update={"next_look": _NEXT_LOOK}))
        alerts = [it for it in record.decisions if it.fired or it.holds or it.supersedes]
        rules[name] = replace(record, decisions=alerts, only_alerts=True) if len(counted) == 1 else record
    questions = [
        replace(it, asked=f"{it.asked.removesuffix(it.arm)}the arm that the key names") if it.arm else it
        for it in dossier.questions
    ]
    return replace(dossier, rules=rules, questions=questions, place=None)


def limits(_: Dossier) -> Iterator[Block]:
    yield Text(
        "The letters were drawn at random, and are the same at every meeting. The key is a separate report of this "
        "data cut, and each read of it is logged. It also has what would give the code away: the rules' estimates, "
        "counts and plots, the next look of a rule that does not count every arm, the looks without an alert of a "
        "rule that counts one arm, the risk differences against control, and the reasons and minutes of earlier acts."
    )
    yield Text(
        "A code cannot hide everything. An arm can be recognised by its size if allocation is unequal, by when it was "
        "added or closed, by a typical side effect, by an outcome that only it has, or by a listed participant whose "
        "treatment you know. A verdict such as benefit, harm or futility, read with the tables, shows which arm is "
        "which. So can a verdict to continue, if the boundary is one-sided and the arms differ widely. Where a rule "
        "compares only some of the arms, the number of its looks may show which. The console, "
        "alerts and other reports name the arms."
    )


def key(dossier: Dossier) -> Iterator[Block]:
    rows = [[code, dossier.label(arm)] for arm, code in dossier.arm_codes.items()]
    yield Table("The arms' codes", ["Code", "Arm"], rows, "They are the same at every meeting.", numeric=False)


def _coded(case: Case, codes: Mapping[str, str]) -> Case:
    def recoded(message: str) -> str:
        arms = "|".join(map(re.escape, sorted(codes, key=len, reverse=True)))
        return re.sub(rf"(?:\barm )?(?<!\w)({arms})(?!\w)", lambda found: codes[found[1]], message)

    return case._replace(
        group=codes[case.group] if isinstance(case.group, str) else case.group,
        missed=tuple(codes[arm] for arm in case.missed if arm in codes),
        queries=tuple(replace(it, message=recoded(it.message)) for it in case.queries),
    )


def _without_words(act: Act) -> Act:
    about = {name: value for name, value in act.particulars.items() if name != "arm"}
    answer = _without_words(act.answer) if act.answer else None
    return replace(act, reason=_WITHHELD, minutes=None, particulars=about, answer=answer)
