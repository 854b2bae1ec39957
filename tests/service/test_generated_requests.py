"""Schemathesis on every operation of the JSON API. For a long run, set FUZZ_EXAMPLES=30 and any FUZZ_SEED, with -s."""

import os
import random
from collections import Counter
from contextlib import closing
from functools import cache

import httpx
import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode

from support.fuzzing import Target, operations_of
from support.harness import Harness
from support.redcap import Redcap, field
from trialwatch.api.routes import progress
from trialwatch.ledger.verification import verify

EXAMPLES, SEED = int(os.environ.get("FUZZ_EXAMPLES", "2")), int(os.environ.get("FUZZ_SEED", "1"))


@pytest.fixture
def target(tmp_path, database_url, redis, monkeypatch):
    fields = [field(name, "entry") for name in ("record_id", "arm", "enrolled_at")]
    harness, send = (
        Harness(tmp_path, database_url=database_url, stream_url=redis.url),
        httpx.HTTPTransport.handle_request,
    )

    def only_to_our_redcap(transport, request):
        assert request.url == redcap.url
        return send(transport, request)

    with closing(Redcap(fields)) as redcap, closing(harness):
        monkeypatch.setattr(httpx.HTTPTransport, "handle_request", only_to_our_redcap)
        monkeypatch.setattr(progress, "LONGEST_WAIT_SECONDS", 0.05)
        yield Target(harness, redcap)


@cache
def generated(operation, mode):
    cases = []
    parameters = [*operation.path_parameters, *operation.query]
    only_text = not list(operation.body) and all(it.definition["schema"].get("type") == "string" for it in parameters)
    if mode == GenerationMode.NEGATIVE and only_text:
        return cases  # any text fits the schema, and it takes seconds to find that out

    @seed(SEED)
    @settings(
        max_examples=EXAMPLES, database=None, deadline=None, phases=[Phase.generate], suppress_health_check=HealthCheck
    )
    @given(operation.as_strategy(mode))
    def collect(case):
        cases.append(case)

    try:
        collect()
    except Unsatisfiable:
        assert mode == GenerationMode.NEGATIVE  # it takes nothing that could be wrong
    return cases


@pytest.mark.slow
def test_no_request_causes_a_server_error(target, caplog):
    draw = random.Random(SEED)
    for operation in operations_of(target.harness.app):
        cases = [target.grounded(case, draw) for mode in GenerationMode for case in generated(operation, mode)]
        for case in (target.valid(operation, draw), *cases, *target.spoilt(operation, draw, most=EXAMPLES**2)):
            target.send(case, draw)
        target.evaluate()
        print(operation.label, dict(sorted(target.statuses[operation.label].items())))

    answers = sum(target.statuses.values(), Counter())
    print(f"{answers.total()} requests of {len(target.statuses)} operations: {dict(sorted(answers.items()))}")
    if target.faults:
        raise BaseExceptionGroup("some requests were mishandled", list(target.faults.values()))
    assert [record.getMessage() for record in caplog.records if record.levelname == "ERROR"] == []
    assert [name for name, seen in target.statuses.items() if seen.keys() <= {401, 403}] == []
    assert sum(min(seen) < 300 for seen in target.statuses.values()) >= 0.75 * len(target.statuses)
    assert str(verify(target.trial.export().splitlines()).key) == target.trial.public_key
