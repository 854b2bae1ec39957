from contextlib import closing

from playwright.sync_api import expect, sync_playwright

from support.deployment import Deployment
from support.servers import program
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.examples import example_text


def test_the_page_works_in_a_browser_with_no_outside_request(tmp_path):
    chromium, requested = program("chromium"), []
    with closing(Deployment(tmp_path)) as deployment, sync_playwright() as playwright:
        trial = deployment.start().trial(parse_document(example_text("select2")).content)
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("request", lambda request: requested.append(request.url))
        page.goto(f"{deployment.url}/docs")
        page.get_by_role("button", name="Authorize", exact=True).click()
        page.get_by_label("auth-bearer-value").fill(trial.member("edc")["token"])
        page.get_by_role("button", name="Apply credentials").click()
        page.get_by_role("button", name="Close").last.click()
        page.get_by_text("Post Events").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_placeholder("trial").fill(trial.id)
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text('"accepted": 1')
        expect(page.locator(".errors-wrapper")).to_have_count(0)
    assert all(url.startswith((deployment.url, "data:", "blob:")) for url in requested)
