"""A case from its alert to its complete report, in Chromium. Set SCREENSHOTS to a folder to keep pictures."""

import os
from contextlib import closing
from pathlib import Path

import pytest
from playwright.sync_api import expect

from support import blind
from support.browser import chromium, serving, window
from support.console import PASSWORD
from support.harness import Harness
from support.trials import Events
from trialwatch.console.protection import COOKIE

pytestmark = pytest.mark.slow

SAFETY = {
    "product": "Examplamab",
    "recipients": ["Regulator", "Ethics committee"],
    "reference": [{"version": "IB edition 3", "expected": ["Hepatitis"]}],
}


def a_trial(harness):
    trial, events = harness.trial(blind.double_blind() | {"safety": SAFETY}), Events()
    people = {role: harness.console(trial, role) for role in ("safety_monitor", "site")}
    for _ in range(2):
        events.enrol(arm="drug", on=980, baseline={"age": 61})
    events.add("dosing", "P1", on=981, amount=40, unit="mg")
    events.add("laboratory", "P1", on=999, analyte="ALT", value=410, unit="U/L", lower_limit=6, upper_limit=40)
    said = {"on": 999.5, "serious": True, "grade": 3, "criteria": ["hospitalisation"], "relation": "Not related."}
    events.add("adverse_event", "P2", term="Fractured wrist", **said)
    events.add("adverse_event", "P1", term="Hepatitis", narrative="Jaundice and itch, 18 days after a dose.", **said)
    sent, arms = blind.without_arms(events)
    trial.post(sent, "site")
    blind.load(trial, arms)
    return trial, people


def test_the_monitor_asks_the_site_answers_and_the_case_is_assessed_and_reported(tmp_path):
    folder = os.environ.get("SCREENSHOTS")
    with (
        chromium() as browser,
        closing(Harness(tmp_path)) as harness,
        serving(harness.app) as address,
        window(browser, address, 375) as page,
    ):
        trial, people = a_trial(harness)

        def become(role, path):
            harness.work()
            page.context.add_cookies([{"name": COOKIE, "value": people[role].http.cookies[COOKIE], "url": address}])
            page.goto(f"/console/trials/{trial.id}/{path}")

        def look(name):
            page.wait_for_load_state()
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
            for width in (1200, 375) if folder else ():
                page.set_viewport_size({"width": width, "height": 800})
                page.screenshot(path=Path(folder, f"cases-{name}-{width}.png"), full_page=True)

        def press(name, role="button"):
            page.get_by_role(role, name=name, exact=True).click()

        def record_report():
            page.get_by_text("Record a report that has gone").click()
            for recipient in SAFETY["recipients"]:
                page.get_by_label(recipient).check()
            press("Record the report")

        become("safety_monitor", "cases")
        press("P1: Hepatitis", "link")
        page.get_by_text("Ask the site a question").click()
        page.get_by_label("Question", exact=True).fill("Was there liver failure?")
        press("Send the question")
        expect(page.get_by_role("status")).to_have_text("The site has been alerted to your question.")

        become("site", "site")
        press("Read and answer", "link")
        page.get_by_label("Your answer").fill("Yes: they are now in intensive care.")
        look("question")
        press("Send the answer")
        become("site", "site/correct?participant=P1&event=e6")
        page.get_by_label("Life-threatening", exact=True).check()
        page.get_by_label("Outcome").select_option("not recovered")
        page.get_by_label("Reason", exact=True).fill("Moved to intensive care")
        page.locator("main button.primary").click()
        expect(page.get_by_role("status")).to_be_visible()

        become("safety_monitor", "cases?show=answered")
        press("P1: Hepatitis", "link")
        expect(page.locator(".reply")).to_contain_text("now in intensive care")
        expect(page.locator("ins")).to_have_text(
            ["life-threatening, hospitalisation or its prolongation", "not recovered"]
        )
        expect(page.get_by_label("Expectedness")).to_have_value("no")
        page.get_by_label("Cause").select_option("probable")
        look("unassessed")
        press("Review and sign")
        expect(page.locator("main")).to_contain_text("suspected unexpected serious adverse reaction")
        page.get_by_label("Your e-mail address").fill(people["safety_monitor"].account.email)
        page.get_by_label("Your password").fill(PASSWORD)
        press("Sign")
        expect(page.get_by_role("link", name="Unblind it, to report it")).to_be_visible()
        record_report()
        expect(page.locator("main")).to_contain_text("Complete report to Regulator, Ethics committee, by 6 Oct 2027")
        look("reported")
        with page.expect_download() as download:
            press("Case sheet (PDF)", "link")
        download.value.save_as(sheet := Path(folder or tmp_path, "cases-sheet.pdf"))
        assert sheet.read_bytes().startswith(b"%PDF")
        press("Back to the serious cases", "link")
        look("worklist")
        press("P1: Hepatitis", "link")
        record_report()
        expect(page.locator("main")).to_contain_text("None is due.")
