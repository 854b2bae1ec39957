"""A small OpenID Connect provider on loopback. It is strict with its client, and can be told to misbehave."""

import json
import secrets
import threading
from base64 import b64encode, urlsafe_b64encode
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

from joserfc import jwt
from joserfc.jwk import KeySet, RSAKey

CLIENT, SECRET = "trialwatch", "the client's secret"
_BASIC = "Basic " + b64encode(b"trialwatch:the+client%27s+secret").decode()
_KEY = RSAKey.generate_key(2048, {"kid": "one"})
_LOGIN = '<!doctype html><form method="post"><label>User <input name="user"></label><button>Log in</button></form>'


class IdentityProvider:
    """`claims` and `discovery` overrule what it would say, with None to leave a key out. `sign` makes the token."""

    def __init__(self, now):
        self.now, self.claims, self.discovery, self._codes = now, {}, {}, {}
        self.sign = lambda claims: jwt.encode({"alg": "RS256", "kid": "one"}, claims, _KEY)
        provider = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url, length = urlsplit(self.path), int(self.headers.get("Content-Length", 0))
                form = dict(parse_qsl(self.rfile.read(length).decode()))
                status, headers, body = provider._answer(url.path, dict(parse_qsl(url.query)), form, self.headers)
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

            def do_POST(self):
                self.do_GET()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.issuer = f"http://localhost:{self._server.server_port}"  # to a browser, another site than 127.0.0.1
        self.settings = {"oidc_issuer": self.issuer, "oidc_client_id": CLIENT, "oidc_client_secret": SECRET}
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, path, query, form, headers):
        if path == "/.well-known/openid-configuration":
            paths = {"authorization_endpoint": "authorize", "token_endpoint": "token", "jwks_uri": "keys"}
            endpoints = {name: f"{self.issuer}/{path}" for name, path in paths.items()}
            return 200, {}, {"issuer": self.issuer} | endpoints | self.discovery
        if path == "/keys":
            return 200, {}, KeySet([_KEY]).as_dict()
        if path == "/authorize":
            return self._authorize(query, form)
        return self._token(form, headers) if path == "/token" else (404, {}, "")

    def _authorize(self, query, form):
        needed = {"client_id": CLIENT, "response_type": "code", "scope": "openid", "code_challenge_method": "S256"}
        if not needed.items() <= query.items():
            return 400, {}, {"error": "invalid_request"}
        if "user" not in form:
            return 200, {"Content-Type": "text/html"}, _LOGIN
        code = secrets.token_urlsafe()
        self._codes[code] = query | form
        return 303, {"Location": f"{query['redirect_uri']}?{urlencode({'code': code, 'state': query['state']})}"}, ""

    def _token(self, form, headers):
        if "client_secret_post" in self.discovery.get("token_endpoint_auth_methods_supported", ()):
            is_client = form.get("client_secret") == SECRET
        else:
            is_client = headers.get("Authorization") == _BASIC
        if not is_client:
            return 401, {}, {"error": "invalid_client"}
        asked = self._codes.pop(form["code"], None)
        challenge = urlsafe_b64encode(sha256(form["code_verifier"].encode()).digest()).decode().rstrip("=")
        if not asked or (challenge, form["redirect_uri"]) != (asked["code_challenge"], asked["redirect_uri"]):
            return 400, {}, {"error": "invalid_grant"}
        now = int(self.now().timestamp())
        claims = {"iss": self.issuer, "aud": CLIENT, "sub": asked["user"], "nonce": asked["nonce"]}
        claims |= {"iat": now, "exp": now + 300} | self.claims
        token = self.sign({name: value for name, value in claims.items() if value is not None})
        return 200, {}, {"id_token": token, "access_token": secrets.token_urlsafe(), "token_type": "Bearer"}
