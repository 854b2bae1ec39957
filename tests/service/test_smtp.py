import ssl
from contextlib import closing

import pytest
from aiosmtpd.smtp import AuthResult

from support.certificates import certificate_in
from support.servers import Mailbox
from support.trials import day
from trialwatch.delivery.mail import SmtpServer, compose
from trialwatch.delivery.message import DeliveryFailed, Message

LINK = "https://example.org/"
MAIL = compose(
    Message("alert_1", "alert", "alert_1", "trial", "urgent", LINK, LINK, day(0)), "a@example.org", "b@example.org"
)


@pytest.mark.parametrize("tls", ["starttls", "implicit"])
def test_mail_logs_in_over_tls_and_only_to_a_server_it_trusts(tmp_path, monkeypatch, tls):
    certificate = certificate_in(tmp_path)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate)
    options = {"tls_context": context} if tls == "starttls" else {"ssl_context": context, "auth_require_tls": False}
    logins = []

    def authenticate(server, session, envelope, mechanism, login):
        logins.append((login.login, login.password))
        return AuthResult(success=True)

    with closing(Mailbox(authenticator=authenticate, **options)) as mailbox:
        server = SmtpServer("127.0.0.1", mailbox.port, tls, "user", "secret")
        with pytest.raises(DeliveryFailed, match="SSLCertVerificationError"):
            server.send(MAIL)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        server.send(MAIL)
        assert (len(mailbox.mail), logins) == (1, [(b"user", b"secret")])


def test_tls_is_required_unless_the_server_is_local_or_it_is_switched_off():
    urls = [
        "smtp://u:p%40ss@mail.example.org",
        "smtps://mail.example.org",
        "smtp://localhost:25",
        "smtp://relay?tls=off",
    ]
    servers = [SmtpServer.from_url(url) for url in urls]
    assert [server.tls for server in servers] == ["starttls", "implicit", "off", "off"]
    assert servers[0].password == "p@ss"
