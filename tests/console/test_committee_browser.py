"""The committee's acts, amendments and the protocol editor, in a browser the size of a phone."""

import os
from contextlib import closing
from pathlib import Path

import pytest
import yaml
from playwright.sync_api import expect

from support.accessibility import barriers
from support.browser import chromium, serving, window
from support.console import PASSWORD
from support.harness import Harness
from support.trials import harmful, safety, two_arms
from trialwatch.console.protection import COOKIE

pytestmark = pytest.mark.slow


class Phone:
    def __init__(self, harness, page, address):
        self.harness, self.page, self.address, self.main = harness, page, address, page.locator("main")

    def open(self, person, path):
        self.person = person
        self.page.context.add_cookies([{"name": COOKIE, "value": person.http.cookies[COOKIE], "url": self.address}])
        self.page.goto(person.url(path))

    def press(self, name):
        self.main.get_by_role("button", name=name).click()

    def sign(self):
        self.page.locator("[name='signature.user']").fill(self.person.account.email)
        self.page.locator("[name='signature.password']").fill(PASSWORD)
        self.press("Sign")

    def reads(self, text):
        expect(self.page.locator("body")).to_contain_text(text)
        self.page.wait_for_load_state()  # the text can be there before the style sheet that sets its width
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        if folder := os.environ.get("SCREENSHOTS"):
            self.page.screenshot(
                path=Path(folder) / f"{len([*Path(folder).iterdir()]):02}-committee.png", full_page=True
            )


@pytest.fixture(scope="module")
def phone(tmp_path_factory):
    with (
        chromium() as browser,
        closing(Harness(tmp_path_factory.mktemp("committee"))) as harness,
        serving(harness.app) as address,
        window(browser, address, 375) as page,
    ):
        yield Phone(harness, page, address)


def test_continuing_during_a_hold_says_at_each_step_that_the_hold_stays(phone):
    trial = phone.harness.trial(two_arms(bleeding=safety(action="hold")))
    trial.post(harmful())
    phone.harness.work()
    phone.open(phone.harness.console(trial, "dsmb"), "committee")
    phone.reads("Decide whether to resume enrolment")
    phone.main.get_by_role("link", name="Continue the trial as planned").click()
    phone.reads("Enrolment stays on hold, because rule “Bleeding” holds it.")
    phone.main.get_by_label("Reason").fill("Go on.")
    phone.main.get_by_label("Closed minutes").fill("Filed.")
    phone.press("Continue")
    phone.reads("I recommend to continue")
    phone.reads("Enrolment stays on hold, because rule “Bleeding” holds it.")
    phone.sign()
    phone.reads("continuing as planned lifts no hold")

    phone.open(phone.harness.console(trial, "sponsor"), "committee")
    phone.main.get_by_role("link", name="Decide").click()
    phone.main.get_by_label("Your decision").select_option("yes")
    phone.reads("If you accept: Enrolment stays on hold, because this lifts no hold.")
    phone.main.get_by_label("Reason").fill("Agreed.")
    phone.press("Continue")
    phone.sign()
    phone.reads("the committee has been told. Enrolment stays on hold")
    assert "bleeding" not in phone.page.content()


def test_a_proposal_begun_before_another_was_approved_undoes_nothing(phone):
    trial = phone.harness.trial(two_arms(bleeding=safety()))
    phone.open(phone.harness.console(trial, "statistician"), "protocol/propose")
    box = phone.main.get_by_label("The whole new protocol")
    box.fill(yaml.safe_dump(two_arms(bleeding=safety(cutoff=0.8)) | {"id": trial.id, "title": "Renamed"}))
    other = two_arms(bleeding=safety(cutoff=0.9)) | {"id": trial.id}
    trial.must(201, "POST", "amendments", "data_manager", json={"protocol": other, "reason": "safer"})
    trial.must(201, "POST", "amendments/amendment-1/approval", "sponsor", json={"reason": "agreed"})
    phone.press("Check")
    phone.reads("Some of your edits were left out")
    assert barriers(phone.page) == []
    phone.main.get_by_label("Reason").fill("clearer")
    phone.press("Propose")
    phone.reads("Awaits the sponsor")
    assert trial.items("amendments")[1]["protocol"] == other | {"title": "Renamed"}


def test_a_problem_is_marked_beside_its_line_and_a_corrected_file_is_taken(phone):
    admin = phone.harness.console(phone.harness.trial(two_arms()), "admin")
    phone.open(admin, "/console/new-trial")
    text = yaml.safe_dump(two_arms(bleeding=safety(cutoff=95)) | {"id": "mended"})

    def upload(text):
        file = {"name": "p.yaml", "mimeType": "text/yaml", "buffer": text.encode()}
        phone.main.get_by_label("Choose a file").set_input_files(file)
        phone.press("Create")

    upload(text)
    line = text.split("\n").index("    cutoff: 95") + 1
    phone.main.get_by_role("link", name=f"Line {line}").click()
    mark = phone.page.locator(".gutter mark")
    expect(mark).to_be_in_viewport()
    phone.reads("No trial was created")
    assert barriers(phone.page) == []
    box = phone.page.locator("textarea")
    padding, leading = box.evaluate(
        "it => ['paddingTop', 'lineHeight'].map(key => parseFloat(getComputedStyle(it)[key]))"
    )
    assert (mark.bounding_box()["y"] - box.bounding_box()["y"] - padding) // leading == line - 1
    assert box.evaluate("it => it.scrollHeight <= it.clientHeight")
    upload(text.replace("cutoff: 95", "cutoff: 0.95"))
    phone.reads("The trial is created")
