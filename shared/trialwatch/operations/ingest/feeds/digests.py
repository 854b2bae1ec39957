"""Whether a source says what it said before. Facts gain fields with releases, which is no change in the source."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from trialwatch.operations.ingest.feeds.casebooks import Casebook, digest_of, enrolment_of
from trialwatch.operations.ingest.feeds.mapping import Reader
from trialwatch.protocol.adverse_events.seriousness import is_fatal, is_life_threatening
from trialwatch.protocol.calendar import DAY, whole_date
from trialwatch.protocol.events import AdverseEvent, Event, Outcome, as_json
from trialwatch.protocol.fields import format_instant

_MARK = "2:"  # a digest without it was made by 0.3.0


def digest_of_fact(fact: Event) -> str:
    return _MARK + digest_of(as_json(fact))


def without_organ_class(fact: Event) -> Event:
    """As 0.5.0 had it, or as the source gave it before it was coded."""
    return replace(fact, organ_class=None) if isinstance(fact, AdverseEvent) and fact.organ_class else fact


def is_from_0_3_0(digest: str) -> bool:
    return not digest.startswith(_MARK)


def as_0_3_0_had_it(fact: Event, *, with_criteria: bool = False) -> dict[str, Any]:
    """Without its whole dates as reported, and without its criteria unless they alone tell how grave it is."""
    fact = fact if with_criteria else without_organ_class(fact)
    if isinstance(fact, AdverseEvent) and not with_criteria and not reveals(fact, bare := replace(fact, criteria=None)):
        fact = bare
    content = as_json(fact)
    dates = content.pop("date_as_reported", "").split("; ")
    partial = "; ".join(it for it in dates if not whole_date(it.rpartition(" ")[2]))
    return content | ({"date_as_reported": partial} if partial else {})


def reveals(fact: Event, known: Event) -> bool:
    """Whether it tells of a death or a threat to life that was not known."""
    if not (isinstance(fact, AdverseEvent) and isinstance(known, AdverseEvent)) or is_fatal(known):
        return False
    return is_fatal(fact) or (is_life_threatening(fact) and not is_life_threatening(known))


def renew_digests(casebook: Casebook, facts: Mapping[str, Event], stored: Mapping[str, Event], reader: Reader) -> None:
    """Take anew the facts that 0.3.0 took. `stored` are those of the record before any news, as it is read today."""
    for name, fact in ((name, without_organ_class(it)) for name, it in facts.items()):
        taken, forms = casebook.taken.get(name), _forms(fact, stored, reader, is_held=name in casebook.held)
        if taken and is_from_0_3_0(taken) and taken in map(digest_of, forms):
            casebook.taken[name] = digest_of_fact(fact)


def _forms(fact: Event, stored: Mapping[str, Event], reader: Reader, *, is_held: bool) -> Iterator[dict[str, Any]]:
    before = stored.get(fact.id)
    # Criteria that the source has only now filled in are news. SDTM's were in a cell that 0.3.0 did not keep.
    filled_in = getattr(fact, "criteria", None) != getattr(before, "criteria", None) and not reader.is_sdtm
    yield (content := as_0_3_0_had_it(fact, with_criteria=filled_in))
    enrolment = stored.get(enrolment_of(fact.participant))
    if isinstance(fact, Outcome) and fact == before and enrolment and not is_held:
        # With no date of its own, it was put at so many hours after the enrolment.
        window = reader.protocol.measured[fact.endpoint].window
        if window and abs(enrolment.occurred_at + window - fact.occurred_at) < 2 * DAY:
            yield content | {"occurred_at": format_instant(enrolment.occurred_at + window)}
