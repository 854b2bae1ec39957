"""The cumulative table of serious events. It counts events, not participants."""

from collections import Counter
from collections.abc import Iterator

from trialwatch.reports.annual.exposure import Count
from trialwatch.reports.annual.listing import NOT_ENROLLED, NOT_TREATED, STILL_BLIND, Listing, Serious
from trialwatch.reports.safety.terms import Terms


def columns_of(listing: Listing) -> dict[str, list[Serious]]:
    events = listing.cumulative
    names = (*listing.groups, STILL_BLIND, NOT_TREATED, NOT_ENROLLED)
    groups = {name: [it for it in events if it.group == name] for name in names}
    wanted = {it.group for it in listing.exposed}  # an arm with no event is a finding, if the reader may know it
    return {name: found for name, found in groups.items() if found or name in wanted} | {"All": events}


def tabulation(listing: Listing) -> Iterator[Count]:
    columns = list(columns_of(listing).values())
    counts = [Counter(place for it in column for place in Terms.places(it.case.event)) for column in columns]
    yield Count("Any organ class", "Any term", list(map(len, columns)))
    for organ_class, labels in Terms([it.case.event for it in columns[-1]]).outline(counts[-1]):
        yield from (Count(organ_class, label, [it[place] for it in counts]) for place, label in labels.items())
