"""Every route, page and report, as every role. A new one is walked without anyone adding it here."""

import re
from contextlib import ExitStack, closing
from functools import cached_property

import pytest
from fastapi.testclient import TestClient
from sqlmodel import func, select

from support.blind_walk import BlindWorld
from support.harness import Harness
from support.servers import Webhooks
from support.walk import TRIAL, World, impression, routes_of, words_in
from support.weights import weighing
from trialwatch.storage.tables import Entry

pytestmark = pytest.mark.slow

ARMS = {
    "quiet": lambda index: index % 4 >= 2,
    "benefit": lambda index: index % 2 == 1,
    "harm": lambda index: index < 16 or index >= 36,
}
BLINDED = ("edc", "site", "data_manager", "sponsor", "safety_monitor")
RESULT = "20 of 20 on drug"


class AdaptiveWorld(World):
    """Its weights follow the results too. The floor keeps the one arm that is drawn, which its site is told, alike."""

    def amended(self, protocol):
        rule = weighing(control=None, control_share=None, burn_in=40, floor=0.35)
        return protocol | {"rules": protocol["rules"] | {"weights": rule}}

    @cached_property
    def samples(self):
        samples = super().samples
        return samples | {"rule": [*samples["rule"], "weights"], "decision": [*samples["decision"], "weights-1"]}


@pytest.fixture(scope="module")
def worlds(tmp_path_factory):
    key = tmp_path_factory.mktemp("key") / "key.pem"
    with ExitStack() as stack:
        yield {
            name: AdaptiveWorld(
                stack.enter_context(closing(Harness(tmp_path_factory.mktemp(name), signing_key_file=key))), arms
            )
            for name, arms in ARMS.items()
        }


@pytest.fixture(scope="module")
def blind_worlds(tmp_path_factory):
    """They differ in everyone's arm, in the size of their blocks, and in whether the code list is complete."""
    key = tmp_path_factory.mktemp("key") / "key.pem"
    secrets = {
        "quiet": {"seed": "one", "sizes": [2], "complete": True},
        "harm": {"seed": "seven", "sizes": [6], "complete": False},
    }
    with ExitStack() as stack:
        webhooks = {role: stack.enter_context(closing(Webhooks())) for role in BLINDED}
        yield {
            name: BlindWorld(
                stack.enter_context(closing(Harness(tmp_path_factory.mktemp(name), signing_key_file=key))),
                ARMS[name],
                webhooks,
                **secrets[name],
            )
            for name in secrets
        }


def differences(worlds, role, *others):
    quiet, *rest = (impression(worlds[name].walk(role)) for name in ("quiet", *others))
    return {path: quiet[path] ^ other[path] for other in rest for path in quiet if quiet[path] != other[path]}


def test_the_three_trials_differ_in_what_fired(worlds):
    fired = {
        name: {it["verdict"] for it in world.trial.items("decisions") if it["fired"]} for name, world in worlds.items()
    }
    assert fired == {"quiet": set(), "benefit": {"benefit"}, "harm": {"harm"}}
    assert [worlds[it].trial.status()["rules"]["weights"]["weights"]["drug"] for it in ("quiet", "benefit")] == [
        0.5,
        0.65,
    ]


@pytest.mark.parametrize("role", ["admin", "edc", "site", "data_manager", "sponsor"])
def test_a_blinded_role_cannot_tell_the_trials_apart_by_any_byte(worlds, role):
    assert differences(worlds, role, "benefit", "harm") == {}


def test_the_safety_monitor_can_tell_harm_and_nothing_of_efficacy(worlds):
    assert differences(worlds, "safety_monitor", "benefit") == {}
    assert "16 of 20 on drug" in worlds["harm"].get("safety_monitor", f"/console/trials/{TRIAL}/overview").text


@pytest.mark.parametrize("role", ["dsmb", "statistician", "inspector"])
def test_whatever_shows_a_result_is_logged_as_read(worlds, role):
    world = worlds["benefit"]

    def reads():
        with world.harness.service.database.reading() as session:
            return session.exec(select(func.count()).select_from(Entry).where(Entry.kind == "unblinded_read")).one()

    walked = world.walk(role)
    showing = [url for found in walked.values() for url, reply in found.items() if RESULT in words_in(reply)]
    assert any(url.endswith("/pdf") for url in showing)
    for url in showing:
        before = reads()
        world.get(role, url)
        assert reads() > before, url
    for reply in (reply for found in walked.values() for reply in found.values()):
        assert reply.status_code < 500, reply.url


def test_the_walk_gets_into_every_route(worlds, blind_worlds):
    world, blind = worlds["benefit"], blind_worlds["quiet"]
    unopened = {it for it in routes_of(world.harness) if it.method == "GET" and "{trial}" in it.path}
    walks = [world.walk(role) for role in ("site", "data_manager", "safety_monitor", "admin", "dsmb")]
    for walked in (*walks, *(blind.walk(role) for role in ("site", "safety_monitor", "pharmacist"))):
        unopened -= {route for route, found in walked.items() if any(reply.is_success for reply in found.values())}
    assert unopened == set()


def test_no_page_of_a_trial_opens_without_signing_in_and_no_form_works_without_its_token(worlds):
    world = worlds["quiet"]
    stranger, member = TestClient(world.harness.app, follow_redirects=False), world.people["dsmb"]
    for route in routes_of(world.harness):
        url = re.sub(r"\{\w+\}", "1", route.path.replace("{trial}", TRIAL))
        if url.startswith("/console") and route.method == "POST":
            assert "came from another site" in member.http.post(url, data={"form_token": "a guess"}).text, url
        elif url.startswith("/console/trials"):
            assert stranger.get(url).headers["location"].startswith("/console/sign-in"), url


def test_the_double_blind_trials_differ_in_all_that_could_leak(blind_worlds):
    quiet, harm = blind_worlds.values()
    fired = [{it["rule"] for it in world.trial.items("decisions") if it["fired"]} for world in (quiet, harm)]
    assert fired[0] >= {"severe", "liver"}
    assert fired[1] - fired[0] >= {"bleeding"}
    assert [world.trial.status()["no_known_arm"] for world in (quiet, harm)] == [0, 1]
    assert quiet.arms["P46"] != harm.arms["P46"]
    assert (quiet.arms["P45"] == quiet.arms["P46"]) != (harm.arms["P45"] == harm.arms["P46"])  # the wrong kit
    assert all(quiet.seen_by(role)["webhooks"] for role in ("sponsor", "safety_monitor"))


@pytest.mark.parametrize("role", ["admin", *BLINDED])
def test_in_a_double_blind_trial_no_byte_that_a_blinded_role_gets_depends_on_an_arm(blind_worlds, role):
    quiet, harm = (world.seen_by(role) for world in blind_worlds.values())
    assert {path: quiet[path] ^ harm[path] for path in quiet if quiet[path] != harm[path]} == {}
