"""Alerts and checkpoints as e-mail: by SMTP or, where no server is set, as files in a folder."""

import re
import smtplib
import socket
import ssl
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import datetime
from email.message import EmailMessage
from email.utils import format_datetime
from hashlib import sha256
from pathlib import Path
from typing import Literal, Self
from urllib.parse import unquote, urlsplit

from trialwatch.delivery.deadline import deadline
from trialwatch.delivery.message import (
    TIMEOUT_SECONDS,
    CheckpointMessage,
    DeliveryFailed,
    Message,
    checkpoint_file_name,
    is_loopback,
)

_ADDRESS = re.compile(r"[\w'+-]+(\.[\w'+-]+)*@[\w-]+(\.[\w-]+)*", re.ASCII)
_WORDING = {
    "alert": ("Trial {trial} needs your attention", "Trial {trial}{urgently} needs your attention."),
    "reminder": (
        "Reminder: trial {trial} still needs your attention",
        "Trial {trial} still needs your attention. Acknowledge its urgent alerts to end these reminders.",
    ),
    "escalation": (
        "Unanswered: trial {trial} needs your attention",
        "Trial {trial}{urgently} needs your attention. Nobody in your role has answered it.",
    ),
    "test": (
        "A test of trialwatch's alerts",
        "This is a TEST, sent by whoever runs trialwatch. No trial needs your attention.",
    ),
}


def check_address(address: str) -> str:
    if not _ADDRESS.fullmatch(address):
        raise ValueError("is not one plain e-mail address; write it as name@example.org")
    return address


def new_mail(name: str, sender: str, recipient: str, at: datetime) -> EmailMessage:
    mail = EmailMessage()
    mail["From"], mail["To"] = sender, recipient
    mail["Date"] = format_datetime(at)
    mail["Message-ID"] = f"<{name}@{sender.partition('@')[2]}>"
    mail["Auto-Submitted"] = "auto-generated"
    return mail


def compose(message: Message | CheckpointMessage, sender: str, recipient: str) -> EmailMessage:
    mail = new_mail(message.id, sender, recipient, message.raised_at)
    if isinstance(message, Message):
        _write_alert(mail, message)
    else:
        _write_checkpoint(mail, message)
    return mail


def _write_alert(mail: EmailMessage, message: Message) -> None:
    urgently = " urgently" if message.urgency == "urgent" else ""
    subject, opening = (words.format(trial=message.trial, urgently=urgently) for words in _WORDING[message.kind])
    mail["Subject"] = f"[{'test' if message.kind == 'test' else message.urgency}] {subject}"
    mail.set_content(
        f"{opening}\n\n{message.page}\n\nE-mail is not confidential, so this message says no more.\n",
        cte="7bit",  # any other encoding would fold the link
    )


def _write_checkpoint(mail: EmailMessage, message: CheckpointMessage) -> None:
    name = checkpoint_file_name(message.trial, message.size)
    news = "a new signing key, and a checkpoint" if message.replaced_key else "a checkpoint"
    mail["Subject"] = f"[checkpoint] Trial {message.trial}: {news} to keep"
    rotation = (
        f"THE SIGNING KEY HAS CHANGED. It was\n\n{message.replaced_key}\n\nand is now\n\n{message.key}\n\n"
        "Confirm this with whoever runs the service before you trust the new key. Keep both.\n\n"
    )
    mail.set_content(
        f"{rotation if message.replaced_key else ''}"
        f"Keep this message. It needs no answer. It is a signed fingerprint of the log of trial {message.trial}, "
        "and will show if that log is ever rewritten or cut short. Do not pass it to anyone who is blinded.\n\n"
        f"{message.note}\n"
        "To check an export of the log against the attached copy:\n\n"
        f"trialwatch verify export.jsonl --key {message.key} --checkpoint {name}\n\n{message.page}\n",
        cte="quoted-printable",
    )
    # As bytes, so that no mail server changes the line ends that the signature covers.
    mail.add_attachment(message.note.encode(), "text", "plain", filename=name, params={"charset": "utf-8"})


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
        self._converse(mail)

    def try_out(self) -> None:
        """Go as far as the login, and send nothing."""
        self._converse(None)

    def _converse(self, mail: EmailMessage | None) -> None:
        try:
            with deadline() as watch, closing(self._connect(watch)) as server:
                if self.tls == "starttls":
                    server.starttls(context=ssl.create_default_context())
                if self.user:
                    server.login(self.user, self.password)
                if mail is not None:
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

    def _connect(self, watch: Callable[[socket.socket], None]) -> smtplib.SMTP:
        host, implicit_tls = self.host, self.tls == "implicit"

        class Watched(smtplib.SMTP):
            connected = False

            def getreply(self) -> tuple[int, bytes]:
                """The first reply is read straight after connecting. The deadline must cover it, and the handshake."""
                if self.sock and not self.connected:
                    self.connected = True
                    watch(self.sock)
                    if implicit_tls:
                        self.sock = ssl.create_default_context().wrap_socket(self.sock, server_hostname=host)
                return super().getreply()

        return Watched(host, self.port, timeout=TIMEOUT_SECONDS)
