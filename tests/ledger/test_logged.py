from datetime import UTC, datetime

from trialwatch.conduct.inputs import ActionTaken, Author, LoggedAction, Person
from trialwatch.ledger.entries import GENESIS, Actor, seal
from trialwatch.operations.core.logged import action_draft, input_of
from trialwatch.protocol.actions import Action


def test_an_accepted_recommendation_is_folded_on_the_authority_of_the_role_that_gave_it():
    action, sponsor = Action(action="resume", reason="As advised."), Actor("Sponsor", "sponsor")
    drafts = action_draft(action, sponsor), action_draft(action, sponsor, recommendation="r-1", authority="dsmb")
    alone, advised = (input_of(seal(draft, "trial", 1, datetime.now(UTC), GENESIS)) for draft in drafts)
    by_sponsor = Person("sponsor", "Sponsor")
    assert alone == ActionTaken(LoggedAction(**dict(action), by=Author(by_sponsor)), "sponsor")
    assert advised == ActionTaken(LoggedAction(**dict(action), by=Author(by_sponsor, "r-1")), "dsmb")
