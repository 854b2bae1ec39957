import threading

from support.servers import eventually
from trialwatch.worker.clerk import Clerk


def test_jobs_are_done_one_at_a_time_and_once_each_while_the_worker_goes_on():
    begun, go_on = [], threading.Event()

    def perform(subject):
        begun.append(subject)
        go_on.wait()
        if subject == "first":
            raise ValueError

    clerk = Clerk(perform)
    clerk.take("first")
    eventually(lambda: begun)
    for subject in ("second", "third", "second"):
        clerk.take(subject)
    assert begun == ["first"]
    go_on.set()
    eventually(lambda: len(begun) == 3)
    assert begun == ["first", "third", "second"]
