"""Alerts as e-mail: by SMTP or, where no server is set, as files in a folder."""

import re
import smtplib
import ssl
from contextlib import closing, suppress
from dataclasses import dataclass, field
from email.message import EmailMessage
from email.utils import format_datetime
from hashlib import sha256
from pathlib import Path
from typing import Literal, Self
from urllib.parse import unquote, urlsplit

from trialwatch.delivery.message import TIMEOUT_SECONDS, DeliveryFailed, Message, is_loopback

_ADDRESS = re.compile(r"[\w'+-]+(\.[\w'+-]+)*@[\w-]+(\.[\w-]+)*", re.ASCII)


def check_address(address: str) -> str:
    if not _ADDRESS.fullmatch(address):
        raise ValueError("is not one plain e-mail address; write it as name@example.org")
    return address


def compose(message: Message, sender: str, recipient: str) -> EmailMessage:
    mail = EmailMessage()
    urgently = " urgently" if message.urgency == "urgent" else ""
    mail["Subject"] = f"[{message.urgency}] Trial {message.trial} needs your attention"
    mail["From"], mail["To"] = sender, recipient
    mail["Date"] = format_datetime(message.raised_at)
    mail["Message-ID"] = f"<{message.alert}@{sender.partition('@')[2]}>"
    mail["Auto-Submitted"] = "auto-generated"
    mail.set_content(
        f"Trial {message.trial}{urgently} needs your attention.\n\n{message.link}\n\n"
        "E-mail is not confidential, so this message says no more.\n",
        cte="7bit",  # any other encoding would fold the link
    )
    return mail


@dataclass(frozen=True, slots=True)
class MailFolder:
    path: Path

    def send(self, mail: EmailMessage) -> None:
        name = sha256(f"{mail['Message-ID']} {mail['To']}".encode()).hexdigest()[:16]
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            draft = self.path / f".{name}"
            draft.write_bytes(mail.as_bytes())
            draft.replace(self.path / f"{name}.eml")
        except OSError as error:
            raise DeliveryFailed(f"the mail folder could not be written ({error.strerror})") from None


@dataclass(frozen=True, slots=True)
class SmtpServer:
    host: str
    port: int
    tls: Literal["implicit", "starttls", "off"]
    user: str = ""
    password: str = field(default="", repr=False)

    @classmethod
    def from_url(cls, address: str) -> Self:
        url = urlsplit(address)
        if url.scheme not in ("smtp", "smtps") or not url.hostname or url.query not in ("", "tls=off"):
            raise ValueError("should look like smtp://user:password@host:587 or smtps://host, or end in ?tls=off")
        login = unquote(url.username or ""), unquote(url.password or "")
        if url.scheme == "smtps":
            return cls(url.hostname, url.port or 465, "implicit", *login)
        return cls(
            url.hostname, url.port or 587, "off" if url.query or is_loopback(url.hostname) else "starttls", *login
        )

    def send(self, mail: EmailMessage) -> None:
        try:
            with closing(self._connect()) as server:
                if self.tls == "starttls":
                    server.starttls(context=ssl.create_default_context())
                if self.user:
                    server.login(self.user, self.password)
                server.send_message(mail)
                with suppress(OSError):  # it has been accepted, however the farewell goes
                    server.quit()
        except smtplib.SMTPRecipientsRefused as error:
            # Even a 5xx is tried again: relays give one for faults in their own set-up, which get mended.
            code = next(iter(error.recipients.values()))[0]
            raise DeliveryFailed(f"the mail server refused the recipient ({code})") from None
        except smtplib.SMTPResponseException as error:
            raise DeliveryFailed(f"the mail server answered {error.smtp_code}") from None
        except OSError as error:
            raise DeliveryFailed(f"the mail server could not be used ({type(error).__name__})") from None

    def _connect(self) -> smtplib.SMTP:
        if self.tls == "implicit":
            return smtplib.SMTP_SSL(self.host, self.port, timeout=TIMEOUT_SECONDS, context=ssl.create_default_context())
        return smtplib.SMTP(self.host, self.port, timeout=TIMEOUT_SECONDS)
