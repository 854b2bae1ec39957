"""Block sizes and the practice seed are kept from blinded readers of a double-blind protocol."""

import io
import zipfile

import pytest

from support.blind import double_blind
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.withholding import put_back, withheld_text

START = "blinding: double  # é\npractice_seed: sesame\n"
SECRET = double_blind({"method": "blocks", "sizes": [46]}) | {"clock": "occurred", "practice_seed": "sesame"}


@pytest.mark.parametrize(
    "text",
    [
        START + "allocation: {sizes: [46, 92], method: blocks}\n",
        START + "allocation:\n  sizes:\n    - 46\n    - 92\n  method: blocks\n",
        START + "allocation:\n  <<: {sizes: &sizes [46, 92]}\n  method: blocks\n",
        '{\t"blinding": "double", "practice_seed": "sesame", "allocation": {"sizes": [46, 92], "method": "blocks"}}',
    ],
)
def test_however_they_are_written_they_are_taken_out_and_can_be_put_back(text):
    shown, content = withheld_text(text), parse_document(text).content
    assert not any(secret in shown for secret in ("46", "92", "sesame"))
    assert ("# é" in shown) == ("# é" in text and "<<" not in text)
    assert parse_document(put_back(shown, content)).content == content


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_comments_that_could_give_them_away_are_withheld_and_others_are_kept(line_end):
    text = """\
# Randomised in permuted blocks,
# of 46 and 92.
blinding: double  # kept
title: "Kept # though it has a block"

# As in section 5: 46 or 92
allocation:
  method: blocks  # of 46

  # was [92]
  sizes: [46, 92]  # or 46 alone?

# Also kept
arms: [drug, placebo]
# sizes: [92]""".replace("\n", line_end)
    shown, content = withheld_text(text), parse_document(text).content
    assert ("46" in shown, "92" in shown, shown.lower().count("kept")) == (False, False, 3)
    assert parse_document(put_back(shown, content)).content == content


def test_a_data_manager_amends_the_rest_without_seeing_them_or_trying_guesses(harness):
    trial = harness.trial(SECRET)
    manager, sponsor = harness.console(trial, "data_manager"), harness.console(trial, "sponsor")
    draft = manager.get("protocol/propose").fields["protocol"]
    guesses = [draft.replace('"practice_seed": "withheld"', f'"practice_seed": "{it}"') for it in ("sesame", "barley")]
    right, wrong = (
        trial.must(422, "POST", "amendments", "data_manager", json={"protocol": it, "reason": "-"}) for it in guesses
    )
    assert right == wrong
    proposal = {"protocol": draft.replace("Simulated trial", "A new title"), "reason": "It reads better."}
    seen = [trial.must(201, "POST", "amendments", "data_manager", json=proposal)]
    seen += [trial.must(201, "POST", "amendments/amendment-1/approval", "sponsor", json={"reason": "Agreed."})]
    larger = SECRET | {"id": trial.id, "title": "A new title", "allocation": {"method": "blocks", "sizes": [92]}}
    proposed = trial.must(
        201, "POST", "amendments", "statistician", json={"protocol": larger, "reason": "Less guessing."}
    )
    assert [it["field"] for it in proposed["preview"]["changes"]] == ["allocation.sizes"]
    seen += [it["protocol"] | it["preview"] for it in trial.items("amendments", "sponsor")]
    seen += [trial.must(200, "GET", "", role) for role in ("site", "edc", "admin")]
    seen += [sponsor.get(page).text for page in ("protocol", "protocol?version=1", "protocol/amendments/amendment-2")]
    assert not any(secret in str(seen) for secret in ("sesame", "[46]", "[92]", "[ 46 ]", "[ 92 ]"))
    assert "sesame" in harness.console(trial, "dsmb").get("protocol").text
    package = zipfile.ZipFile(io.BytesIO(trial.call("GET", "audit/package?blinded=true", "inspector").content))
    assert not any(b"sesame" in package.read(name) for name in package.namelist())
