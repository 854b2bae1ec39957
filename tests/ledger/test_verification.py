import json
import random
from base64 import b64decode
from dataclasses import replace
from email.message import EmailMessage
from hashlib import sha256

import pytest
import rfc8785
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from support.reference import book, cases
from support.trials import day, harmful, safety, two_arms
from trialwatch.cli.commands.verify import verify_export
from trialwatch.ledger.checkpoints import Checkpoint, Signer
from trialwatch.ledger.entries import GENESIS, Actor, Draft, seal
from trialwatch.ledger.export import export_lines
from trialwatch.ledger.merkle import MerkleTree
from trialwatch.ledger.verification import Broken, Export, verify
from trialwatch.protocol.problems import InvalidInput

SIGNER, FORGER = Signer(Ed25519PrivateKey.generate()), Signer(Ed25519PrivateKey.generate())
AWKWARD = {"text": 'Gen\u00e8ve \u2028 "\U0001f9ea"\n', "numbers": [1.0, 1e-7, -0.0, 0.1 + 0.2]}


def chain(size, signer=SIGNER, onto=()):
    entries = list(onto)
    while len(entries) < size:
        draft = Draft("note", data=AWKWARD) if entries else Draft("signing_key", data={"key": str(signer.verifier)})
        entries.append(
            seal(draft, "trial", len(entries) + 1, day(len(entries)), entries[-1].hash if entries else GENESIS)
        )
    return entries


def exported(entries, signer=SIGNER):
    return b"".join(export_lines("trial", [entries], signer)).splitlines()


ENTRIES = chain(11)
LINES = exported(ENTRIES)


def test_the_tree_hash_matches_the_certificate_transparency_vector():
    tree = MerkleTree()
    for leaf in book("merkle")["leaves"]:
        tree.add(bytes.fromhex(leaf))
    assert tree.root().hex() == cases("merkle", size=8)[0]["root"]


def test_a_verifier_written_from_the_format_page_accepts_an_export():
    def root(leaves):
        if len(leaves) == 1:
            return sha256(b"\0" + leaves[0]).digest()
        half = 1 << (len(leaves) - 1).bit_length() - 1
        return sha256(b"\1" + root(leaves[:half]) + root(leaves[half:])).digest()

    *entries, last = map(json.loads, b"\n".join(LINES).decode().splitlines())
    for seq, (entry, prev) in enumerate(zip(entries, ["0" * 64, *(e["hash"] for e in entries)], strict=False), 1):
        header = {key: entry[key] for key in ("format", "trial", "seq", "recorded_at", "prev", "digest")}
        assert (entry["seq"], entry["prev"]) == (seq, prev)
        assert entry["digest"] == sha256(bytes.fromhex(entry["salt"]) + rfc8785.dumps(entry["payload"])).hexdigest()
        assert entry["hash"] == sha256(rfc8785.dumps(header)).hexdigest()
    statement, signature_line = last["checkpoint"].split("\n\n")
    origin, size, signed_root = statement.split("\n")
    assert (origin, size) == ("trialwatch/trial", "11")
    assert b64decode(signed_root) == root([bytes.fromhex(entry["hash"]) for entry in entries])
    name, key_id, key = entries[0]["payload"]["data"]["key"].split("+", 2)
    signature = b64decode(signature_line.removeprefix(f"\N{EM DASH} {name} "))
    assert signature[:4].hex() == key_id == sha256(f"{name}\n".encode() + b64decode(key)).hexdigest()[:8]
    Ed25519PublicKey.from_public_bytes(b64decode(key)[1:]).verify(signature[4:], f"{statement}\n".encode())


def test_an_export_saved_again_by_another_program_still_verifies():
    resaved = [json.dumps(json.loads(line), sort_keys=True).encode() + b"\r\n" for line in LINES]
    assert verify([b"\xef\xbb\xbf" + resaved[0], *resaved[1:], b"\r\n"]).checkpoint.size == 11


@pytest.mark.parametrize(
    ("forged", "place"),
    [
        ([*LINES[:4], LINES[4].replace(b"note", b"nope"), *LINES[5:]], "entry 5 .*payload was changed"),
        ([*LINES[:4], LINES[4].replace(b"2025-01-05", b"2025-01-04"), *LINES[5:]], "entry 5 .*hash"),
        ([*LINES[:4], LINES[4].replace(b'{"format"', b'{"seq":9,"format"'), *LINES[5:]], "entry 5"),
        ([*LINES[:4], *LINES[5:]], "entry 5"),
        ([*LINES[:5], *LINES[4:]], "entry 6"),
        ([*LINES[:4], LINES[5], LINES[4], *LINES[6:]], "entry 5"),
        (LINES[:8], "entry 9.*cut short"),
        ([*LINES[:8], LINES[-1]], "entry 9"),
        ([*LINES, LINES[3]], "follows the checkpoint"),
        ([*exported(chain(11, onto=ENTRIES[:4]))[:-1], LINES[-1]], "rewritten"),
        (exported(ENTRIES, FORGER), "not signed"),
        ([*LINES[:4], replace(ENTRIES[4], payload=None).line(), *LINES[5:]], "withheld"),
        ([], "entry 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_forgery_is_found_and_placed(forged, place):
    with pytest.raises(Broken, match=place):
        verify(forged)


@pytest.mark.slow
def test_a_changed_byte_is_found_unless_it_changes_nothing():
    draw, whole = random.Random(1), b"\n".join(LINES[:-1])
    for _ in range(1500):
        at = draw.randrange(len(whole))
        damaged = (whole[:at] + bytes([whole[at] ^ 1 << draw.randrange(8)]) + whole[at + 1 :]).split(b"\n")
        try:
            verify([*damaged, LINES[-1]])
        except Broken:
            continue
        assert list(map(json.loads, damaged)) == list(map(json.loads, LINES[:-1]))


def test_a_copy_with_withheld_payloads_verifies_and_says_so():
    copy = [entry if entry.seq % 2 else replace(entry, salt=None, payload=None) for entry in ENTRIES]
    assert verify(exported(copy), earlier=Export(LINES)).withheld == 5


def test_a_log_rewritten_under_another_key_needs_a_trusted_key_to_catch():
    forged = exported(chain(11, FORGER), FORGER)
    assert not verify(forged).key_is_trusted
    with pytest.raises(Broken, match="not signed by a key you gave"):
        verify(forged, [SIGNER.verifier])


@pytest.mark.parametrize("kept", [Export, lambda lines: Checkpoint.parse(json.loads(lines[-1])["checkpoint"])])
def test_what_was_kept_earlier_catches_even_the_keys_holder(kept):
    earlier = exported(ENTRIES[:7])
    assert verify(LINES, earlier=kept(earlier))
    with pytest.raises(Broken, match="rewritten"):
        verify(exported(chain(11, onto=ENTRIES[:4])), earlier=kept(earlier))
    with pytest.raises(Broken, match="old backup"):
        verify(exported(ENTRIES[:6]), earlier=kept(earlier))


def test_a_new_key_is_private_and_is_kept(tmp_path):
    path = tmp_path / "key.pem"
    assert Signer.from_file(path).verifier == Signer.from_file(path).verifier
    assert path.stat().st_mode & 0o077 == 0


def followed_by(entries, draft):
    return [*entries, seal(draft, "trial", len(entries) + 1, day(len(entries)), entries[-1].hash)]


def note_of(lines):
    return json.loads(lines[-1])["checkpoint"]


def test_a_rotated_key_is_trusted_only_when_it_is_given():
    new = Signer(Ed25519PrivateKey.generate())
    lines = exported(followed_by(ENTRIES, Draft("signing_key", data={"key": str(new.verifier)})), new)
    kept = Checkpoint.parse(note_of(LINES))
    assert verify(lines, [SIGNER.verifier, new.verifier], kept).earlier.key_is_trusted
    assert not verify(lines, [new.verifier], kept).earlier.key_is_trusted
    with pytest.raises(Broken, match="only the log itself vouches for"):
        verify(lines, [SIGNER.verifier], kept)


@pytest.mark.parametrize(
    ("note", "fault"),
    [
        (note_of(exported(ENTRIES[:7], FORGER)), "signed by no key"),
        (note_of(exported(ENTRIES[:7])).replace("\n7\n", "\n6\n"), "does not match its own signature"),
        (note_of(LINES).replace("\n11\n", "\n12\n"), "does not match its own signature"),
        (SIGNER.sign(Checkpoint("other", 7, bytes(32))), "is of trial other"),
    ],
    ids=["another key", "a smaller size", "a larger size", "another trial"],
)
def test_a_bad_earlier_checkpoint_is_blamed_and_not_the_log(note, fault):
    with pytest.raises(Broken, match=fault):
        verify(LINES, [SIGNER.verifier], Checkpoint.parse(note))


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"entry": 4}, "another record than entry 4"),
        ({"entry": 12}, "another record than entry 12"),
        ({"entry": "5"}, "lacks what"),
        ({"statement_hash": "0" * 64}, "not the one whose hash was signed"),
        ({"meaning": "I approve something else"}, "another trial, signer or meaning"),
    ],
)
def test_a_signature_cannot_be_lifted_on_to_another_entry_or_statement(changes, fault):
    statement = {"trial": "trial", "signer": "Sponsor", "meaning": "I approve", "lines": []}
    data = {"entry": 5, "entry_hash": ENTRIES[4].hash.hex(), "meaning": "I approve", "statement": statement}
    data["statement_hash"] = sha256(rfc8785.dumps(statement)).hexdigest()

    def signed(data):
        return exported(followed_by(ENTRIES, Draft("signature", Actor("Sponsor", "sponsor"), data)))

    assert verify(signed(data)).signatures == 1
    with pytest.raises(Broken, match=f"entry 12 .*{fault}"):
        verify(signed(data | changes))


@pytest.fixture
def command(tmp_path, capsys):
    def run(export, keys=(), kept=None, recompute=False):
        (tmp_path / "export").write_bytes(export)
        (tmp_path / "kept").write_bytes(kept or b"")
        status = verify_export(tmp_path / "export", list(keys), kept and tmp_path / "kept", recompute=recompute)
        return status, " ".join(capsys.readouterr().out.split())

    return run


def mail_with(note):
    mail = EmailMessage()
    mail.set_content(f"Keep this message.\n\n{note}", cte="quoted-printable")
    mail.add_attachment(note.encode(), maintype="text", subtype="plain", filename="checkpoint.txt")
    return mail.as_bytes()


@pytest.mark.parametrize(
    "saved",
    [
        lambda note: note.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda note: note.encode("utf-16"),
        lambda note: note.encode("cp1252"),
        lambda note: ("\n" + note.replace("\n", " \n\n")).encode(),
        lambda note: note.replace("\n\n", "\n").replace("\N{EM DASH} trialwatch ", "-- trialwatch\n").encode(),
        lambda note: ("You asked for this.\n\n> " + note.replace("\n", "\n> ") + "\nRegards").encode(),
        mail_with,
    ],
    ids=["Notepad", "UTF-16", "ANSI", "blank lines", "wrapped", "quoted", "whole message"],
)
def test_a_checkpoint_is_read_as_it_was_saved_from_an_email(command, saved):
    kept, keys = saved(note_of(exported(ENTRIES[:7]))), [str(SIGNER.verifier)]
    status, said = command(b"\n".join(LINES), keys, kept)
    assert (status, "that you kept, 1 to 7" in said, "Not proved" in said) == (0, True, False)
    status, said = command(b"\n".join(exported(chain(11, onto=ENTRIES[:4]))), keys, kept)
    assert (status, "the log was rewritten" in said) == (1, True)


def test_an_export_saved_by_a_windows_shell_verifies(command):
    saved = b"\r\n".join(LINES).decode().encode("utf-16")
    assert command(saved, kept=saved)[0] == 0


def test_without_a_key_or_a_checkpoint_verify_says_what_it_has_not_proved(command):
    status, said = command(b"\n".join(LINES))
    assert (status, said.count("Not proved"), "Anyone could have written this file" in said) == (0, 2, True)


def test_a_log_is_never_taken_for_a_file_of_trusted_keys(command, tmp_path):
    with pytest.raises(InvalidInput, match="--key should be"):
        command(b"\n".join(LINES), [str(tmp_path / "export")])


@pytest.mark.slow
@pytest.mark.parametrize("database_url", [None])
def test_recomputing_lists_every_difference_in_a_log_that_its_keys_holder_rewrote(harness, command):
    trial = harness.trial(two_arms(one=safety(), other=safety()))
    trial.post(harmful())
    forged = []
    for entry in Export(trial.export().splitlines()):
        content = json.loads(entry.payload.replace(b'"verdict":"harm"', b'"verdict":"continue"'))
        draft = Draft(content["kind"], Actor(content["actor"], content["role"]), content["data"], content["reason"])
        forged.append(seal(draft, trial.id, entry.seq, entry.recorded_at, forged[-1].hash if forged else GENESIS))
    export = b"".join(export_lines(trial.id, [forged], harness.service.signer))
    assert command(export, [trial.public_key])[0] == 0
    status, said = command(export, [trial.public_key], recompute=True)
    harms = sum(decision["verdict"] == "harm" for decision in trial.items("decisions"))
    assert (status, said.count("has verdict continue, but the entries give harm"), harms > 1) == (1, harms, True)


@pytest.mark.parametrize("size", [6, 11])
def test_a_restore_still_fails_against_what_was_lost_and_is_named(size):
    restore = seal(Draft("restore"), "trial", 5, day(30), ENTRIES[3].hash)
    entries = [*ENTRIES[:4], restore]
    while len(entries) < size:
        entries.append(seal(Draft("note"), "trial", len(entries) + 1, day(30), entries[-1].hash))
    for kept in (Export(LINES), Checkpoint.parse(note_of(LINES))):
        with pytest.raises(Broken, match="Entry 5 is a `restore` entry of 2025-01-31"):
            verify(exported(entries), earlier=kept)
    with pytest.raises(Broken, match=r"the log was rewritten$"):
        verify(exported(chain(size, onto=ENTRIES[:4])), earlier=Export(LINES))
