"""Tells the pharmacist what a site that is refused a kit may not know."""

from collections.abc import Iterator
from contextlib import contextmanager

from trialwatch.conduct.kits.dispensary import NoKit
from trialwatch.conduct.kits.stocktaking import is_news
from trialwatch.operations.core.access import Caller
from trialwatch.operations.core.errors import Refused
from trialwatch.operations.core.logged_kits import kit_draft
from trialwatch.operations.engine.evaluation import Evaluator


@contextmanager
def telling_pharmacist(evaluator: Evaluator, caller: Caller) -> Iterator[None]:
    try:
        yield
    except NoKit as error:
        if is_news(evaluator.trial.state.stock, error.refusal):
            evaluator.put_in_force(kit_draft(error.refusal, caller.actor))
        raise Refused(str(error)) from None  # the cause goes no further
