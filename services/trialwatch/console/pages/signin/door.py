"""Signing in and out."""

import re
from urllib.parse import unquote

from fastapi import APIRouter, Response

from trialwatch.console.forms import Form, Typed
from trialwatch.console.protection import new_secret
from trialwatch.console.visits import Anyone, Visit
from trialwatch.operations.accounts.demo import use_demo_link, whose_demo_link
from trialwatch.operations.accounts.sessions import person_with
from trialwatch.operations.accounts.signing_in import sign_in
from trialwatch.operations.accounts.single_sign_on import return_from_provider, send_to_provider
from trialwatch.operations.core.links import CONSOLE

router = APIRouter()

_OURS = re.compile(rf"{CONSOLE}/[!-~]{{0,2000}}")


@router.get("/sign-in")
def ask(visit: Anyone, form: Typed) -> Response:
    if not form["unsaved"] and person_with(visit.service, visit.secret):
        return visit.go_to(_destination(form))
    return _sign_in_page(visit, form)


@router.post("/sign-in")
def enter(visit: Anyone, form: Typed) -> Response:
    with form.catching():
        visit.become(sign_in(visit.service, form["email"], form["password"], form["code"]))
        return visit.go_to(_destination(form))
    return _sign_in_page(visit, form)


@router.post("/sign-out")
def leave(visit: Anyone) -> Response:
    visit.become(new_secret())
    return visit.go_to(visit.url("sign-in"), "You have signed out.")


# Reached by a link, as the content policy lets no form lead to another site, not even by a redirect.
@router.get("/oidc/start")
def go_to_provider(visit: Anyone, form: Typed) -> Response:
    with form.catching():
        return visit.go_to(send_to_provider(visit.service, visit.secret, _destination(form), form["link"]))
    return _sign_in_page(visit, form)


@router.get("/oidc/callback")
def come_back(visit: Anyone, form: Typed) -> Response:
    with form.catching():
        secret, destination = return_from_provider(visit.service, visit.secret, form["state"], form["code"])
        visit.become(secret)
        return visit.go_to(destination)
    return _sign_in_page(visit, form)


@router.get("/demo")
def offer_demo(visit: Anyone, form: Typed) -> Response:
    return visit.page("signin/demo.html", form=form, guest=whose_demo_link(visit.service, form["link"]))


@router.post("/demo")
def enter_demo(visit: Anyone, form: Typed) -> Response:
    visit.become(use_demo_link(visit.service, form["link"]))
    return visit.go_to(visit.url())


def provider_name(visit: Visit) -> str | None:
    settings = visit.service.settings
    return settings.oidc_issuer and settings.oidc_name


def _sign_in_page(visit: Visit, form: Form) -> Response:
    form.values.pop("code", None)
    return visit.page("signin/sign_in.html", form=form, provider=provider_name(visit))


def _destination(form: Form) -> str:
    """Where they were going, if that is within the console however a browser reads it."""
    path = unquote(form["next"].partition("?")[0])
    climbs_out = "\\" in path or ".." in re.split("[/#]", path)
    return form["next"] if _OURS.fullmatch(form["next"]) and not climbs_out else f"{CONSOLE}/"
