import pytest

from support.trials import two_arms

pytestmark = pytest.mark.parametrize("database_url", [None])


def test_the_board_names_a_cut_waits_and_reads_its_reports(harness):
    trial, name = harness.trial(two_arms()), "<b>June</b> meeting"
    board, sponsor = harness.console(trial, "dsmb"), harness.console(trial, "sponsor")
    assert "no reports" in board.get("reports").text
    assert board.post("reports", {"name": name}).text.count("Being prepared") == 2
    page = board.get("reports")
    assert (name in page.text, "b" in page.tags) == (True, False)
    files = [link for link in page.links if link.endswith("/html")]
    policy = board.get(files[0]).reply.headers["content-security-policy"]
    assert policy == "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'; sandbox"
    assert "SHA-256 of the PDF" in board.get(files[0].removesuffix("/html")).text
    assert sorted(sponsor.get(link, None).status for link in files) == [200, 404]
    assert "Name a data cut" not in sponsor.get("reports").text


def test_a_cut_in_the_future_keeps_what_was_typed_and_names_the_field(harness):
    board = harness.console(harness.trial(two_arms()), "statistician")
    typed = {"name": "Next year", "at": "2199-01-01T09:00", "withhold": "yes"}
    page = board.post("reports", typed, 422)
    assert typed.items() <= page.fields.items()
    assert "Data recorded by: is in the future" in page.text
