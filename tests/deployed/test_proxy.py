"""deploy/nginx/trialwatch.conf in a real nginx on loopback, with a certificate made here."""

import re
import socket
import ssl
import subprocess
from contextlib import closing, contextmanager
from types import SimpleNamespace

import httpx
import pyotp
import pytest

from support.accounts import invite, link_in
from support.api import TrialApi
from support.console import PASSWORD, Page
from support.deployment import Deployment
from support.reference import ROOT
from support.servers import Mailbox, eventually, free_port, program
from support.trials import harmful, safety, two_arms
from trialwatch.protocol.limits import FILE_BYTES, MEGABYTE, REQUEST_BYTES


@contextmanager
def nginx(folder, port, upstream_port):
    command = [program("nginx", "/usr/sbin"), "-p", folder, "-c", folder / "nginx.conf", "-e", folder / "error.log"]
    certify = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out fullchain.pem"
    names = "-subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), *certify.split(), *names.split()], cwd=folder, check=True, capture_output=True)
    site, plain_port = (ROOT / "deploy" / "nginx" / "trialwatch.conf").read_text(), free_port()
    for theirs, ours in {
        "127.0.0.1:8000": f"127.0.0.1:{upstream_port}",
        "listen 80;": f"listen 127.0.0.1:{plain_port};",
        "listen 443 ": f"listen 127.0.0.1:{port} ",
        "/etc/ssl/trialwatch": folder,
        "/var/log/nginx": folder,
    }.items():
        assert theirs in site
        site = site.replace(theirs, str(ours))
    temporary = "".join(f"{use}_temp_path {use};" for use in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    main = "daemon off; master_process off; pid nginx.pid; error_log error.log info; events {}"
    (folder / "nginx.conf").write_text(f"{main} http {{ access_log access.log; {temporary}\n{site} }}")
    process = subprocess.Popen(command)
    try:
        eventually(lambda: process.poll() or socket.create_connection(("127.0.0.1", port)).close() is None, OSError)
        assert process.poll() is None
        tls, url = ssl.create_default_context(cafile=folder / "fullchain.pem"), f"https://127.0.0.1:{port}"
        with httpx.Client(base_url=url, verify=tls, timeout=60, trust_env=False) as http:
            yield SimpleNamespace(
                http=http, tls=tls, port=port, plain_url=f"http://127.0.0.1:{plain_port}", folder=folder
            )
    finally:
        process.kill()
        process.wait()


def logs_of(proxy, once_they_hold):
    def read():
        return "".join(log.read_text() for log in proxy.folder.glob("*.log"))

    eventually(lambda: once_they_hold in read())
    return read()


@pytest.fixture(scope="module")
def proxy(tmp_path_factory):
    port = free_port()
    with closing(Mailbox()) as mailbox:
        settings = {"public_url": f"https://127.0.0.1:{port}", "smtp_url": mailbox.url}
        with (
            closing(Deployment(tmp_path_factory.mktemp("service"), **settings)) as deployment,
            nginx(tmp_path_factory.mktemp("nginx"), port, httpx.URL(deployment.url).port) as proxy,
        ):
            deployment.start()
            proxy.mailbox, proxy.trial = mailbox, TrialApi(proxy.http, two_arms(bleeding=safety(action="hold")))
            yield proxy


def test_events_and_a_sign_in_pass_through_and_no_query_is_logged(proxy):
    proxy.trial.post(harmful())
    assert proxy.trial.status()["enrolment"] == "hold"
    assert proxy.trial.items("audit", participant="P21")

    invite(proxy.trial, "dsmb", "chair@example.org")
    link = link_in(proxy.mailbox, "chair@example.org")

    def submit(page, **typed):
        url = str(page.reply.url)
        return Page(proxy.http.post(url, data=page.fields | typed, headers={"Referer": url}, follow_redirects=True))

    welcome = proxy.http.get(link)
    assert "; Secure" in welcome.headers["Set-Cookie"]
    authenticator = submit(Page(welcome), password=PASSWORD, again=PASSWORD)
    submit(authenticator, code=pyotp.TOTP(re.search(r'id="key">([^<]+)', authenticator.html)[1].replace(" ", "")).now())
    assert "chair@example.org" in proxy.http.get("/console/account").text

    logs = logs_of(proxy, '"/console/account" 200')
    assert '"/console/welcome"' in logs
    assert not any(secret in logs for secret in ("?", "P21", httpx.URL(link).params["link"]))


def test_every_redirect_leads_to_tls(proxy):
    assert proxy.http.get("/console").headers["Location"] == f"https://127.0.0.1:{proxy.port}/console/"
    assert (
        proxy.http.get(f"{proxy.plain_url}/console/?a=b").headers["Location"]
        == "https://trials.example.org/console/?a=b"
    )


@pytest.mark.parametrize(
    ("path", "limit"),
    [
        ("/v1/trials/{}/events", REQUEST_BYTES),
        ("/v1/trials/{}/imports", FILE_BYTES),
        ("/console/trials/{}/feeds/upload", FILE_BYTES + MEGABYTE),
    ],
)
def test_the_body_limits_are_the_services_own(proxy, path, limit):
    def status_on_announcing(size):
        head = (
            f"POST {path.format(proxy.trial.id)}?participant=P21 HTTP/1.1\r\nHost: 127.0.0.1\r\n"
            f"Content-Type: multipart/form-data; boundary=b\r\nContent-Length: {size}\r\n\r\n"
        )
        with proxy.tls.wrap_socket(
            socket.create_connection(("127.0.0.1", proxy.port), 60), server_hostname="127.0.0.1"
        ) as line:
            line.sendall(head.encode() + b"-" * 4096)
            return int(line.recv(4096).split()[1])

    # At the limit the service itself answers, asking who this is.
    assert (status_on_announcing(limit) in (303, 401), status_on_announcing(limit + 1)) == (True, 413)
    assert "P21" not in logs_of(proxy, f'"{path.format(proxy.trial.id)}" 413 upstream=-')


def test_with_the_service_down_callers_are_told_to_retry_and_still_no_query_is_logged(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with nginx(tmp_path, free_port(), deaf.getsockname()[1]) as proxy:
            reply = proxy.http.post("/v1/trials/a/events?participant=P21", json=[])
            assert (reply.status_code, reply.headers["Retry-After"], reply.json()["status"]) == (503, "5", 503)
            assert "P21" not in logs_of(proxy, "503 upstream=502")
