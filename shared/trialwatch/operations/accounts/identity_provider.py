"""Speaks OpenID Connect to the identity provider: the authorization code flow, with PKCE."""

import logging
from base64 import urlsafe_b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256
from typing import Annotated, Any
from urllib.parse import quote_plus

import httpx
from joserfc import jws, jwt
from joserfc.errors import InvalidClaimError, JoseError
from joserfc.jwk import KeySet
from pydantic import AfterValidator, BaseModel

from trialwatch.delivery.message import TIMEOUT_SECONDS, is_loopback
from trialwatch.delivery.webhook import check_url
from trialwatch.operations.core.errors import NotFound, Refused
from trialwatch.operations.core.links import console_link
from trialwatch.operations.core.settings import Settings

# Public keys only: with a shared secret, or `none`, someone other than the provider could make a token.
_ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "Ed25519")
_LEEWAY_SECONDS = 60

_Endpoint = Annotated[str, AfterValidator(check_url)]

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Identity:
    """Not an e-mail address, which many providers let their users choose, and some give out again."""

    issuer: str
    subject: str


class _Discovery(BaseModel):
    issuer: str
    authorization_endpoint: _Endpoint
    token_endpoint: _Endpoint
    jwks_uri: _Endpoint
    token_endpoint_auth_methods_supported: list[str] = ["client_secret_basic"]


class Provider:
    """Its endpoints and keys are read afresh for each sign-in, so a rotated key needs nothing of us."""

    def __init__(self, settings: Settings) -> None:
        if not (settings.oidc_issuer and settings.oidc_client_id):
            raise NotFound("No identity provider is set up here.")
        self._issuer, self._client = settings.oidc_issuer, settings.oidc_client_id
        self._secret = settings.oidc_client_secret
        self._us = {"client_id": self._client, "redirect_uri": console_link(settings, "oidc/callback")}

    def address_to_sign_in(self, state: str, nonce: str, verifier: str) -> str:
        with self._step("discovery") as http:
            endpoint = httpx.URL(self._discover(http).authorization_endpoint)
        challenge = urlsafe_b64encode(sha256(verifier.encode()).digest()).rstrip(b"=").decode()
        # Without `prompt`, whoever sat down at an expired session would be let straight back in.
        asked = {"response_type": "code", "scope": "openid", "prompt": "login", "state": state, "nonce": nonce}
        proof = {"code_challenge": challenge, "code_challenge_method": "S256"}
        return str(endpoint.copy_merge_params(self._us | asked | proof))

    def identify(self, code: str, nonce: str, verifier: str, now: datetime) -> Identity:
        with self._step("exchanging the code") as http:
            found = self._discover(http)
            token = self._exchange(http, found, code, verifier)
            keys = KeySet.import_key_set(http.get(found.jwks_uri).raise_for_status().json())
        with _refusing("checking the ID token"):
            registry = jws.JWSRegistry(algorithms=_ALGORITHMS, strict_check_header=False)
            claims = jwt.decode(token, keys, registry=registry).claims
            self._check(claims, nonce, now)
        return Identity(self._issuer, claims["sub"])

    def _discover(self, http: httpx.Client) -> _Discovery:
        reply = http.get(f"{self._issuer.rstrip('/')}/.well-known/openid-configuration")
        found = _Discovery.model_validate_json(reply.raise_for_status().content)
        if found.issuer != self._issuer:
            raise InvalidClaimError("issuer")
        return found

    def _exchange(self, http: httpx.Client, found: _Discovery, code: str, verifier: str) -> str:
        form = self._us | {"grant_type": "authorization_code", "code": code, "code_verifier": verifier}
        secret, auth = self._secret and self._secret.get_secret_value(), httpx.Auth()
        if secret and "client_secret_basic" in found.token_endpoint_auth_methods_supported:
            auth = httpx.BasicAuth(quote_plus(self._client), quote_plus(secret))  # RFC 6749, 2.3.1
        elif secret:
            form["client_secret"] = secret
        reply = http.post(found.token_endpoint, data=form, auth=auth)
        return str(reply.raise_for_status().json()["id_token"])

    def _check(self, claims: dict[str, Any], nonce: str, now: datetime) -> None:
        jwt.JWTClaimsRegistry(
            now=int(now.timestamp()),
            leeway=_LEEWAY_SECONDS,
            iss={"essential": True, "value": self._issuer},
            aud={"essential": True, "value": self._client},
            nonce={"essential": True, "value": nonce},
            sub={"essential": True},
            exp={"essential": True},
            iat={"essential": True},
        ).validate(claims)
        only_for_us = claims["aud"] in (self._client, [self._client])
        if claims.get("azp", self._client if only_for_us else None) != self._client:
            raise InvalidClaimError("azp")
        if len(claims["sub"]) > 255 or not claims["sub"].isprintable():
            raise InvalidClaimError("sub")

    @contextmanager
    def _step(self, name: str) -> Iterator[httpx.Client]:
        via_proxy_if_set = not is_loopback(httpx.URL(self._issuer).host)
        with _refusing(name), httpx.Client(timeout=TIMEOUT_SECONDS, trust_env=via_proxy_if_set) as http:
            yield http


@contextmanager
def _refusing(step: str) -> Iterator[None]:
    try:
        yield
    except (httpx.HTTPError, JoseError, ValueError, LookupError, TypeError) as error:
        # Never the error's own message, which can quote a code or a token.
        detail = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else getattr(error, "claim", "")
        log.warning("OpenID Connect failed at %s: %s %s", step, type(error).__name__, detail)
        raise Refused("The identity provider could not confirm who you are. Try again, or tell the admin.") from None
