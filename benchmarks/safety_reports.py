"""The time and memory that reports take on a simulated trial with a million laboratory results.

PYTHONPATH=tests:benchmarks python benchmarks/safety_reports.py [PARTICIPANTS]

Each participant has the 500 results of `laboratory.py`. They are put straight into the log, on SQLite, since a report
reads nothing else. One process does all the work, so its peak memory is a ceiling. Linux only.
"""

import resource
import sys
import time
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from laboratory import MEGABYTES, enrolments, protocol, results
from load.figures import Figure

from support.harness import Harness
from trialwatch.ledger.entries import SYSTEM, Draft
from trialwatch.operations.reporting.cuts import Cut, log_cut, order
from trialwatch.operations.reporting.preparing import prepare_reports


@contextmanager
def measuring(title):
    began = time.process_time()
    yield
    peak, detail = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, f"{time.process_time() - began:.0f} s"
    print(Figure(f"Peak MB after {title}", peak, f"{detail} of processor time", most=MEGABYTES), flush=True)


def fill(service, trial, participants):
    events = chain(enrolments(participants), results(participants))
    while batch := list(islice(events, 2000)):
        with service.writing(trial) as transaction:
            transaction.append([Draft("event", SYSTEM, it, None, it["id"], it["participant"]) for it in batch])


def main(participants=2000):
    with TemporaryDirectory() as folder, closing(Harness(Path(folder))) as harness:
        service, trial = harness.service, harness.trial(protocol())
        with measuring("filling the log"):
            fill(service, trial.id, int(participants))
        with service.writing(trial.id) as transaction:
            terms, place = service.latest_protocol(transaction.log), transaction.log.end()
            orders = [order("open", terms, ["sponsor"]), order("closed", terms, (), terms.rules, by_group=True)]
            cut = Cut(name="Review", occasion="review", at=harness.now, through_entry=place)
            log_cut(transaction, "review", cut, orders)
        with measuring("the open and closed reports"):
            prepare_reports(service, trial.id)
        assert [it["state"] for it in trial.must(200, "GET", "reports", "dsmb")["items"]] == ["ready", "ready"]
        with measuring("the annual listings"):
            trial.call("GET", "annual-listing/pdf", "sponsor").raise_for_status()


if __name__ == "__main__":
    main(*sys.argv[1:])
