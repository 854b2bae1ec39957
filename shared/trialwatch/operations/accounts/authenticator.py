"""Six-digit codes from an authenticator app (RFC 6238)."""

import re
from datetime import datetime

import pyotp


def new_key() -> str:
    return pyotp.random_base32()


def address_of(key: str, email: str) -> str:
    """What an app reads from the QR code."""
    return pyotp.TOTP(key).provisioning_uri(email, issuer_name="trialwatch")


def step_of(code: str, key: str, now: datetime) -> int | None:
    """The half-minute that this code is for, if it is the present one or a neighbour."""
    digits, totp = "".join(code.split()), pyotp.TOTP(key)
    if not re.fullmatch(r"[0-9]{6}", digits):
        return None
    steps = (totp.timecode(now) + drift for drift in (1, 0, -1))
    return next((step for step in steps if totp.verify(digits, for_time=step * totp.interval)), None)
