from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import exc

from support.servers import eventually
from trialwatch.storage.write_queue import WriteQueue


def test_a_writer_that_comes_straight_back_goes_behind_those_who_waited():
    line, served = WriteQueue(patience_seconds=60), []

    def write(name):
        with line.turn():
            served.append(name)

    with ThreadPoolExecutor(5) as pool:
        with line.turn():
            for number in range(5):
                pool.submit(write, number)
                eventually(lambda number=number: len(line._places) == number + 2)
        write("the import")
    assert served == [0, 1, 2, 3, 4, "the import"]


def test_neither_one_who_gives_up_nor_one_who_fails_blocks_the_line():
    line, served = WriteQueue(patience_seconds=0.01), []
    with pytest.raises(exc.TimeoutError), line.turn(), line.turn():
        served.append("out of turn")
    with line.turn():
        served.append("in turn")
    assert served == ["in turn"]
