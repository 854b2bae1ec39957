import gzip

import pytest

from support.feeding import Fed
from trialwatch.operations.ingest.feeds import imports
from trialwatch.protocol import limits

HEADER = "participant,arm,enrolled_at,bleed,well,note\n"


def refusal(harness, content, status=413):
    fed = Fed(harness)
    detail = fed.api.must(status, "POST", "imports", "edc", content=content)["detail"]
    assert fed.api.items("batches") == []
    return detail


@pytest.mark.parametrize(
    "written", [str.encode, lambda it: gzip.compress(it.encode(), 1), lambda it: it.encode("utf-16")]
)
def test_too_many_rows_are_refused_before_any_is_read(harness, written):
    detail = refusal(harness, written(HEADER + "?\n" * (limits.IMPORTED_ROWS + 1)))
    assert "1,000,001 rows, is over the limit of 1,000,000 rows; import it in parts" in detail


def test_only_mapped_cells_count_towards_the_limit(harness, monkeypatch):
    monkeypatch.setattr(limits, "IMPORTED_VALUES", 10)
    rows = [f"P{number},drug,2025-01-01,0,1,fine\n" for number in range(3)]
    assert Fed(harness).upload(HEADER + "".join(rows[:2]))["state"] == "applied"
    assert "12 mapped cells, is over the limit of 10 cells" in refusal(harness, HEADER + "".join(rows))


def test_running_out_of_memory_is_a_refusal_that_says_so(harness, monkeypatch):
    monkeypatch.setattr(imports, "read_in_parts", lambda *_, **__: bytearray(2**62))
    assert "does not fit in the memory" in refusal(harness, HEADER, status=422)
