"""Ids that cannot be guessed, and that do not tell how many came before."""

import secrets


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(12)}"
