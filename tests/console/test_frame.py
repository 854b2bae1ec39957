import pytest

from support.trials import two_arms


@pytest.fixture
def statistician(harness):
    return harness.console(harness.trial(two_arms()), "statistician")


def test_every_answer_forbids_scripts_framing_and_caching(statistician):
    for path, status in (("/console/static/console.css", 200), ("no-such-page", 404)):
        headers = statistician.get(path, status).reply.headers
        assert "default-src 'none'" in headers["content-security-policy"]
        assert "frame-ancestors 'none'" in headers["content-security-policy"]
        assert headers["cache-control"] == "no-store"


def test_another_trial_looks_like_none_and_the_attempt_is_logged(harness, statistician):
    other = harness.trial(two_arms())
    pages = [statistician.get(f"/console/trials/{name}", 404).text for name in (other.id, "nothing")]
    assert pages[0] == pages[1]
    assert [entry["actor"] for entry in other.logged("refusal")] == ["The statistician"]
