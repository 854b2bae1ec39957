"""Changes the terms on which a running trial is conducted: by an amendment, a new site or a software upgrade."""

from datetime import datetime
from functools import partial

from trialwatch.conduct.amendments import hand_over, note_amendment
from trialwatch.conduct.cases.case import Case
from trialwatch.conduct.cases.notices import deadlines_ended, deadlines_postponed
from trialwatch.conduct.conductor import Conductor
from trialwatch.conduct.effects import settle
from trialwatch.conduct.inputs import Amendment, Upgrade
from trialwatch.conduct.lock import upgrade_notice
from trialwatch.conduct.mending import AMENDED, Mending, Rereading
from trialwatch.conduct.randomiser import Balance
from trialwatch.protocol.sites import Site


def take_upgrade(trial: Conductor, upgrade: Upgrade) -> None:
    """The corrections go in one by one, to see what each does. Only then is anything decided."""
    mending, errata = Mending(), [it for it in trial.state.lacking if it in upgrade.corrections]
    for erratum in errata:
        trial.consult(mending.note)
        trial.runner.save()
        trial.state.lacking.remove(erratum)
        trial.adopt(trial.protocol, mending=True)
        trial.consult(partial(mending.begin, erratum))
        if erratum == "words_for_cause":
            _reread_causes(trial)
        were_due = _deadlines(trial) if erratum == "serious_cases" else {}
        for participant in trial.roster.everyone():
            trial.review(trial.reporting(participant, by_correction=True), cause=None)
        if were_due:
            trial.outputs += deadlines_postponed(were_due, _deadlines(trial), trial.protocol)
        trial.consult(partial(mending.end, erratum))
    trial.runner.save()
    trial.adopt(trial.protocol)
    trial.runner.upgrade = mending
    trial.consult(lambda it: it.reconsider() if mending.bearing_on(it) else iter(()))
    trial.conclude(cause=None)
    trial.runner.upgrade = None
    if errata and trial.state.enrolment.locked:
        trial.outputs.append(upgrade_notice())


def _deadlines(trial: Conductor) -> dict[tuple[str, str], datetime]:
    """By participant and case, as the monitor was last told."""
    cases = ((it.id, name, case) for it in trial.roster.everyone() for name, case in it.serious.items())
    return {(participant, name): case.told_deadline for participant, name, case in cases if case.told_deadline}


def _reread_causes(trial: Conductor) -> None:
    """No case reopens because its words are now known, and no deadline ends unless the monitor is told."""
    ended: list[Case] = []
    for participant in trial.roster.everyone():
        if participant.serious:
            reporting = trial.reporting(participant, by_correction=True)
            reporting.regrade()
            ended += (it for it in reporting.cases() if participant.serious[it.id].told_deadline and not it.due_at)
    trial.outputs += deadlines_ended(sorted(ended, key=lambda it: (it.received_at, it.id)))


def add_site(trial: Conductor, code: str, site: Site) -> None:
    """This answers the queries about any events that came from it too soon."""
    trial.state.added_sites[code] = site
    for participant in trial.roster.everyone() if trial.state.queries.get("wrong_site") else ():
        if any(query.kind == "wrong_site" for query in participant.queries):
            trial.review(trial.reporting(participant), cause=None)


def take_amendment(trial: Conductor, amendment: Amendment) -> None:
    if amendment.version <= trial.state.protocol_version:
        return
    old, new = trial.protocol, amendment.protocol
    relisted = old.clusters is not None and old.sites != new.sites
    reread, rereading = relisted or not old.reads_as(new), Rereading(old)
    if relisted:
        trial.consult(rereading.note)
    note_amendment(trial.context, new, amendment.version)
    trial.runner.save()
    rebalanced = (new.allocation, new.arms) != (old.allocation, old.arms)
    if rebalanced:
        trial.state.balance = Balance()
    trial.state.protocol_version = amendment.version
    trial.adopt(new, mending=reread)
    trial.outputs += settle(trial.context)
    trial.consult(partial(hand_over, old))
    if reread:
        trial.consult(rereading.begin)
    # A new rule must count those who are already enrolled. It then takes one look, however many it has missed.
    added = any(
        getattr(new, part).keys() != getattr(old, part).keys()
        for part in ("rules", "endpoints", "populations", "watchers", "sites")
    )
    if rebalanced or added or reread or (new.clocks, new.safety) != (old.clocks, old.safety):
        for participant in trial.roster.everyone():
            participant.placement = None if rebalanced else participant.placement
            trial.review(trial.reporting(participant, by_correction=reread), cause=None)
    if reread:  # only now, so that nothing is decided on data that are half converted
        trial.runner.save()
        trial.adopt(new)
        trial.consult(rereading.end, None, AMENDED)
    if rebalanced:
        trial.state.balance.start_blocks_afresh()
    trial.outputs += trial.admission.dispensary.supply.review_all()
    trial.conclude(cause=None)
