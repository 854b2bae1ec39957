"""Signed statements of how long a log is and what it holds, as C2SP checkpoints with Ed25519 signatures."""

import os
import tempfile
from base64 import b64decode, b64encode
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Self

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

_KEY_NAME = "trialwatch"
_ED25519 = b"\1"
_DASH = "\N{EM DASH}"


@dataclass(frozen=True, slots=True)
class Checkpoint:
    trial: str
    size: int
    root: bytes
    withheld: bytes | None = None  # a digest of which payloads this copy leaves out, if any

    def text(self) -> str:
        extension = [] if self.withheld is None else [f"withheld {_encode(self.withheld)}"]
        lines = [f"trialwatch/{self.trial}", str(self.size), _encode(self.root), *extension]
        return "".join(f"{line}\n" for line in lines)

    @classmethod
    def parse(cls, note: str) -> Self:
        """Read a note's statement, without judging its signature. Raises ValueError."""
        origin, size, root, *extensions = note.partition("\n\n")[0].split("\n")
        withheld = next((line.removeprefix("withheld ") for line in extensions if line.startswith("withheld ")), None)
        return cls(
            origin.removeprefix("trialwatch/"), int(size), _decode(root), _decode(withheld) if withheld else None
        )


@dataclass(frozen=True, slots=True)
class VerifierKey:
    name: str
    public: bytes

    @property
    def id(self) -> bytes:
        return sha256(self.name.encode() + b"\n" + _ED25519 + self.public).digest()[:4]

    def __str__(self) -> str:
        return f"{self.name}+{self.id.hex()}+{_encode(_ED25519 + self.public)}"

    @classmethod
    def parse(cls, text: str) -> Self:
        name, _, encoded = text.strip().split("+", 2)
        key = cls(name, _decode(encoded)[1:])
        if str(key) != text.strip() or len(key.public) != 32:
            raise ValueError("the key does not match its own id")
        return key

    def signed(self, note: str) -> bool:
        statement, _, signatures = note.partition("\n\n")
        for line in signatures.split("\n"):
            with suppress(ValueError, InvalidSignature):
                dash, name, encoded = line.split(" ")
                signature = _decode(encoded)
                if (dash, name, signature[:4]) == (_DASH, self.name, self.id):
                    Ed25519PublicKey.from_public_bytes(self.public).verify(signature[4:], f"{statement}\n".encode())
                    return True
        return False


class Signer:
    def __init__(self, key: Ed25519PrivateKey) -> None:
        self._key = key
        self.verifier = VerifierKey(_KEY_NAME, key.public_key().public_bytes_raw())

    @classmethod
    def from_file(cls, path: Path) -> Self:
        """Load a PEM key, making it first if there is none. Raises ValueError if the file holds something else."""
        if not path.exists():
            _write_new_key(path)
        with suppress(ValueError, TypeError, UnsupportedAlgorithm):
            key = serialization.load_pem_private_key(path.read_bytes(), password=None)
            if isinstance(key, Ed25519PrivateKey):
                return cls(key)
        raise ValueError(f"{path} is not an unencrypted Ed25519 private key in PEM form")

    def sign(self, checkpoint: Checkpoint) -> str:
        statement = checkpoint.text()
        signature = _encode(self.verifier.id + self._key.sign(statement.encode()))
        return f"{statement}\n{_DASH} {self.verifier.name} {signature}\n"


def _write_new_key(path: Path) -> None:
    pem = Ed25519PrivateKey.generate().private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    # Linked into place, so that of two processes starting together both end up with the same whole key.
    with tempfile.NamedTemporaryFile(dir=path.parent) as draft, suppress(FileExistsError):
        draft.write(pem)
        draft.flush()
        os.fsync(draft.fileno())
        os.link(draft.name, path)


def _encode(raw: bytes) -> str:
    return b64encode(raw).decode()


def _decode(text: str) -> bytes:
    return b64decode(text, validate=True)
