import json
import random
from base64 import b64decode
from dataclasses import replace
from hashlib import sha256

import pytest
import rfc8785
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from support.trials import day
from trialwatch.ledger.checkpoints import Checkpoint, Signer
from trialwatch.ledger.entries import GENESIS, Draft, seal
from trialwatch.ledger.export import export_lines
from trialwatch.ledger.merkle import MerkleTree
from trialwatch.ledger.verification import Broken, Export, verify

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
    for leaf in ["", "00", "10", "2021", "3031", "40414243", "5051525354555657", "606162636465666768696a6b6c6d6e6f"]:
        tree.add(bytes.fromhex(leaf))
    assert tree.root().hex() == "5dc9da79a70659a9ad559cb701ded9a2ab9d823aad2f4960cfe370eff4604328"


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
