"""The way out: the mail server, and a test alert sent by the code that sends real ones."""

import secrets
from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy.exc import DBAPIError
from sqlmodel import col, select

from trialwatch.cli.commands.doctor.findings import Finding, broken, fine, warning
from trialwatch.delivery.mail import MailFolder, compose
from trialwatch.delivery.message import DeliveryFailed, Message, is_loopback
from trialwatch.delivery.webhook import new_secret, send_webhook
from trialwatch.operations.core.links import console_link
from trialwatch.operations.core.service import Service, real_time
from trialwatch.operations.core.settings import Settings
from trialwatch.storage.tables import Address, Member

_SET_SMTP = "Set TRIALWATCH_SMTP_URL, such as smtp://user:password@host:587."
_REMEDIES = {
    "SSLCertVerificationError": "Its certificate must match the host's name, and be trusted here: see SSL_CERT_FILE.",
    "SSLError": "Use smtps:// only where TLS begins at once, usually port 465. For STARTTLS use smtp://.",
    "SMTPNotSupportedError": "It offers no STARTTLS, or no login. Try port 587, or smtps://.",
    "answered 535": "Correct the user and password in TRIALWATCH_SMTP_URL. In them, write @ as %40 and / as %2F.",
    "answered 530": "It wants a login or TLS. Correct TRIALWATCH_SMTP_URL.",
    "recipient": "Check the address, and that the server relays mail for this sender and login.",
}


def check_mail(settings: Settings, recipient: str | None) -> Iterator[Finding]:
    mailer = settings.mailer
    if isinstance(mailer, MailFolder):
        nowhere = f"Mail goes only to the folder {mailer.path}, so no alert or invitation reaches anyone by e-mail."
        yield broken(f"{nowhere} No test was sent.", _SET_SMTP) if recipient else warning(nowhere, _SET_SMTP)
        return
    if settings.mail_from.endswith("@localhost"):
        yield warning("Mail is sent from localhost, which many servers refuse.", "Set TRIALWATCH_MAIL_FROM.")
    if mailer.tls == "off" and not is_loopback(mailer.host):
        yield warning("Mail and any login travel without TLS.", "Remove ?tls=off from TRIALWATCH_SMTP_URL.")
    try:
        mailer.try_out()
        how = "without TLS" if mailer.tls == "off" else "over TLS"
        yield fine(f"The mail server answers {how}, and {'accepts the login' if mailer.user else 'no login is set'}.")
        if recipient:
            mailer.send(compose(message := _test_alert(settings), settings.mail_from, recipient))
            yield fine(f"It accepted the test alert {message.id}. See that it arrives, and that its link opens.")
    except DeliveryFailed as failure:
        otherwise = "Check TRIALWATCH_SMTP_URL and TRIALWATCH_MAIL_FROM, any firewall, and the mail server's log."
        remedy = next((remedy for sign, remedy in _REMEDIES.items() if sign in str(failure)), otherwise)
        yield broken(f"Mail cannot be sent: {failure}.", remedy)


def check_webhook(service: Service, url: str) -> Iterator[Finding]:
    secret, message = _secret_of(service, url), _test_alert(service.settings)
    whose = "the secret of the member who has that URL" if secret else "a made-up secret, as no member has that URL"
    try:
        send_webhook(message, url, secret or new_secret())
    except DeliveryFailed as failure:
        yield broken(
            f"The test alert failed: {failure}. It was signed with {whose}.",
            "Check the URL and the receiver's log. It must answer 2xx, also to the type `alert.test`.",
        )
    else:
        yield fine(f"The webhook accepted the test alert {message.id}, signed with {whose}.")


def _test_alert(settings: Settings) -> Message:
    name, page = f"test_{secrets.token_hex(8)}", console_link(settings, "")
    return Message(name, "test", name, "TEST", "routine", page, page, real_time())


def _secret_of(service: Service, url: str) -> str | None:
    current = select(Address.secret).join(Member).where(Address.target == url, col(Member.revoked_at).is_(None))
    with suppress(DBAPIError), service.database.reading() as session:  # the database's own check says what is wrong
        return session.exec(current).first()
    return None
