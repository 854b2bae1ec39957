import json
from base64 import urlsafe_b64encode
from contextlib import closing
from datetime import timedelta

import httpx
import pytest
from joserfc import jwt
from joserfc.jwk import OctKey, RSAKey
from playwright.sync_api import expect, sync_playwright

from support.accounts import Visitor, invite, link_in
from support.console import PASSWORD
from support.harness import Harness
from support.oidc import CLIENT, SECRET, IdentityProvider
from support.servers import program
from trialwatch.operations.accounts.passwords import confirm_identity
from trialwatch.operations.core.access import authenticate
from trialwatch.operations.core.settings import Settings
from trialwatch.protocol.problems import InvalidInput

pytestmark = pytest.mark.slow

one_database = pytest.mark.parametrize("database_url", [None], ids=["sqlite"])
EMAIL = "chair@example.org"


@pytest.fixture
def provider():
    with closing(IdentityProvider(now=None)) as provider:
        yield provider


@pytest.fixture
def harness(tmp_path, database_url, mailbox, provider, listener):
    ours = {"smtp_url": mailbox.url, "public_url": f"http://127.0.0.1:{listener.getsockname()[1]}"}
    with closing(Harness(tmp_path, database_url=database_url, **ours, **provider.settings)) as harness:
        provider.now = lambda: harness.now
        yield harness


@pytest.fixture
def linked(harness, mailbox, trial):
    invite(trial, "dsmb", EMAIL)
    return link_identity(Visitor(harness, EMAIL), mailbox, "user-1")


def way_back(visitor, user, start="/console/oidc/start?next=/console/account"):
    """Where the provider sends the browser, once this user has logged in there."""
    there = visitor.http.get(start, follow_redirects=False).headers["location"]
    return httpx.post(there, data={"user": user}, trust_env=False).headers["location"]


def link_identity(visitor, mailbox, user):
    page = visitor.choose_password(link_in(mailbox, visitor.email))
    visitor.get(way_back(visitor, user, next(link for link in page.links if "oidc" in link)), None)
    return visitor


def sign_in(harness, user, status=200):
    visitor = Visitor(harness)
    page = visitor.get(way_back(visitor, user), status)
    assert visitor.is_signed_in == (status == 200)
    return page


def test_a_linked_identity_signs_in_and_the_password_is_then_only_for_signing(harness, trial, linked):
    assert linked.is_signed_in
    assert EMAIL in sign_in(harness, "user-1").text
    assert [entry["data"]["method"] for entry in trial.logged("sign_in")] == ["provider"] * 2
    Visitor(harness, EMAIL, "A" * 32).sign_in(403, code="")
    caller = authenticate(harness.service, trial.id, trial.tokens["dsmb"])
    assert confirm_identity(harness.service, caller, EMAIL, PASSWORD).email == EMAIL


@one_database
def test_an_identity_is_its_subject_and_never_its_e_mail_address(harness, provider, linked):
    provider.claims = {"email": EMAIL, "email_verified": True}
    assert "No account here" in sign_in(harness, "user-2", 403).text


@one_database
def test_the_same_subject_at_another_provider_is_a_stranger(harness, tmp_path, linked):
    with closing(IdentityProvider(lambda: harness.now)) as other, closing(Harness(tmp_path, **other.settings)) as moved:
        assert "No account here" in sign_in(moved, "user-1", 403).text


def test_one_identity_cannot_have_two_accounts(harness, mailbox, trial, linked):
    invite(trial, "sponsor", "sponsor@example.org")
    second = link_identity(Visitor(harness, "sponsor@example.org"), mailbox, "user-1")
    assert "belongs to an account already" in second.page.text
    assert not second.is_signed_in


@one_database
def test_a_token_with_a_wrong_or_missing_claim_is_refused(harness, provider, linked, caplog):
    now = int(harness.now.timestamp())
    wrong = [{"iss": "https://example.org"}, {"aud": "another"}, {"aud": [CLIENT, "another"]}, {"azp": "another"}]
    wrong += [{"nonce": "another"}, {"exp": now - 61}, {"iat": now + 600}, {"nbf": now + 600}, {"sub": 1}, {"sub": ""}]
    for provider.claims in [*wrong, *({name: None} for name in ("iss", "aud", "sub", "nonce", "exp", "iat"))]:
        assert "could not confirm who you are" in sign_in(harness, "user-1", 409).text
    assert "InvalidClaimError nonce" in caplog.text
    assert "eyJ" not in caplog.text
    provider.claims = {"aud": [CLIENT, "another"], "azp": CLIENT}
    sign_in(harness, "user-1")


@one_database
def test_a_token_that_the_provider_did_not_sign_is_refused(harness, provider, linked):
    def unsigned(claims):
        parts = ({"alg": "none", "kid": "one"}, claims)
        return "".join(urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)

    for provider.sign in (
        lambda claims: jwt.encode({"alg": "RS256", "kid": "one"}, claims, RSAKey.generate_key(2048)),
        lambda claims: jwt.encode({"alg": "HS256", "kid": "one"}, claims, OctKey.import_key(SECRET)),
        unsigned,
        lambda claims: "not a token",
        lambda claims: None,
    ):
        assert "could not confirm who you are" in sign_in(harness, "user-1", 409).text


def test_the_way_back_works_once_for_ten_minutes_in_the_browser_that_set_out(harness, linked):
    visitor, other = Visitor(harness), Visitor(harness)
    back = way_back(visitor, "user-1")
    assert "began in another browser" in other.get(back, 403).text
    visitor.get(back)
    visitor.get(back, 403)
    late = way_back(other, "user-1")
    harness.now += timedelta(minutes=10)
    other.get(late, 403)
    assert "did not sign you in" in other.get(way_back(other, "user-1").replace("code=", "error="), 403).text


@one_database
def test_a_link_alone_cannot_attach_an_identity_to_a_password_chosen_elsewhere(harness, mailbox, trial):
    invite(trial, "dsmb", EMAIL)
    link, other = link_in(mailbox, EMAIL), Visitor(harness)
    Visitor(harness).choose_password(link)
    page = other.get(way_back(other, "user-2", link.replace("welcome", "oidc/start")), 409)
    assert "Choose your password first" in page.text


@one_database
def test_discovery_is_obeyed_but_may_not_name_another_issuer_or_plain_http(harness, provider, linked):
    provider.discovery = {"token_endpoint_auth_methods_supported": ["client_secret_post"]}
    sign_in(harness, "user-1")
    for provider.discovery in ({"issuer": "https://example.org"}, {"authorization_endpoint": "http://example.org/a"}):
        assert Visitor(harness).http.get("/console/oidc/start", follow_redirects=False).status_code == 409
    provider.close()
    assert "could not confirm" in Visitor(harness).get("/console/oidc/start", 409).text


def test_the_settings_want_https_and_a_client():
    with pytest.raises(InvalidInput, match="TRIALWATCH_OIDC_ISSUER: must use https"):
        Settings.from_environment(oidc_issuer="http://example.org", oidc_client_id=CLIENT)
    with pytest.raises(InvalidInput, match=r"TRIALWATCH_OIDC_CLIENT_ID: .* both or neither"):
        Settings.from_environment(oidc_issuer="https://example.org")


@pytest.fixture
def page(served):
    chromium = program("chromium")
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=chromium)) as browser:
        yield browser.new_page()


@one_database
def test_a_real_browser_gets_to_the_provider_and_back_under_the_content_policy(harness, mailbox, trial, page):
    def log_in_there():
        page.get_by_label("User").fill("user-1")
        page.get_by_role("button", name="Log in").click()

    invite(trial, "dsmb", EMAIL)
    page.goto(link_in(mailbox, EMAIL))
    page.get_by_label("Password", exact=True).fill(PASSWORD)
    page.get_by_label("Password again").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.get_by_alt_text("QR code")).not_to_have_js_property("naturalWidth", 0, timeout=30_000)
    page.get_by_role("link", name="Use your organisation").click()
    log_in_there()
    page.get_by_role("button", name="Sign out").click()
    page.wait_for_url("**/sign-in")
    page.goto(f"{harness.settings.public_url}/console/account")
    page.get_by_role("link", name="Sign in through your organisation").click()
    log_in_there()
    page.wait_for_url("**/console/account")
    expect(page.get_by_role("main")).to_contain_text(EMAIL)
