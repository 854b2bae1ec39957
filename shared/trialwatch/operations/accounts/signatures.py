"""Electronic signatures: who signed, when, and meaning what, bound to the hash of what they were shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from typing import Annotated

import rfc8785
from pydantic import BaseModel, Field

from trialwatch.ledger.entries import Draft, Sealed
from trialwatch.operations.accounts.passwords import confirm_identity
from trialwatch.operations.core.access import Caller, Person, log_refusal
from trialwatch.operations.core.errors import NotPermitted, Refused
from trialwatch.operations.core.job_queue import bring_forward
from trialwatch.operations.core.service import Service, Transaction
from trialwatch.protocol.fields import Label, Model
from trialwatch.protocol.problems import InvalidInput


class Signature(Model):
    user: Annotated[str, Field(max_length=320, description="The signer's e-mail address.")] = ""
    password: Annotated[str, Field(max_length=1000, repr=False)] = ""
    statement: Label | None = Field(default=None, description="The `hash` of the statement that was shown.")


class Line(BaseModel):
    label: str
    text: str


class Statement(BaseModel):
    """Everything that a signer is shown. It holds nothing that their role may not see."""

    trial: str
    signer: str
    role: str
    meaning: str
    lines: list[Line]

    @property
    def hash(self) -> str:
        return sha256(rfc8785.dumps(self.model_dump())).hexdigest()


class SignatureNeeded(Refused):
    """Nothing was done. The caller must be shown `statement`, and ask again with their signature on it."""

    def __init__(self, statement: Statement, fault: str | None = None) -> None:
        super().__init__(fault or "This needs your signature: send it again with `signature`, on this statement.")
        self.statement, self.fault = statement, fault


@dataclass(frozen=True, slots=True)
class Signed:
    caller: Caller
    person: Person
    statement: Statement

    def attach_to(self, transaction: Transaction, entry: Sealed) -> None:
        """Log the signature. It names the entry's own hash, so it cannot be lifted on to another."""
        data = {"name": self.person.name, "user": self.person.email, "meaning": self.statement.meaning}
        signs = {"statement": self.statement.model_dump(), "statement_hash": self.statement.hash}
        record = {"entry": entry.seq, "entry_hash": entry.hash.hex()}
        transaction.append([Draft("signature", self.caller.actor, data | signs | record, ref=str(entry.seq))])
        bring_forward(transaction, "attest")  # so that people outside soon hold proof of it


@dataclass(frozen=True, slots=True)
class Pen:
    """A caller's attempt to sign, with the password already checked: that is too slow to do under a trial's lock."""

    caller: Caller
    signature: Signature | None
    person: Person | None = None
    fault: str | None = None

    @property
    def must_sign(self) -> bool:
        """Whether this caller must sign even the acts that need no signature in themselves."""
        return self.caller.in_console or self.caller.protocol.signatures == "always" or self.signature is not None

    def sign(self, meaning: str, lines: Mapping[str, object]) -> Signed:
        """Raises `SignatureNeeded` unless this very statement is the one that they have signed."""
        statement = Statement(
            trial=self.caller.trial,
            signer=self.caller.actor.name,
            role=self.caller.role,
            meaning=meaning,
            lines=[Line(label=label, text=str(text)) for label, text in lines.items() if text is not None],
        )
        if self.signature is None or self.person is None:
            raise SignatureNeeded(statement, self.fault)
        if self.signature.statement != statement.hash:
            raise SignatureNeeded(statement, "Something has changed since you were shown this. Read it and sign again.")
        return Signed(self.caller, self.person, statement)


def take_pen(service: Service, caller: Caller, content: object) -> tuple[Pen, object]:
    """Split a request into the attempt to sign it, and the rest. Call this before opening a transaction."""
    if not isinstance(content, dict):
        return Pen(caller, None), content
    rest = {key: value for key, value in content.items() if key != "signature"}
    if content.get("signature") is None:
        return Pen(caller, None), rest
    try:
        signature = Signature.parse(content["signature"])
    except InvalidInput as error:
        raise InvalidInput(problem.under("signature") for problem in error.problems) from None
    if signature.statement is None:
        return Pen(caller, signature), rest
    try:
        return Pen(caller, signature, confirm_identity(service, caller, signature.user, signature.password)), rest
    except NotPermitted as refusal:
        log_refusal(service, caller.trial, caller.actor, "sign", str(refusal))
        return Pen(caller, signature, fault=str(refusal)), rest
