"""The Merkle tree hash of RFC 6962, computed as the leaves stream past."""

from functools import reduce
from hashlib import sha256


class MerkleTree:
    def __init__(self) -> None:
        self.size = 0
        self._subtrees: list[bytes] = []  # the roots of complete subtrees, largest first

    def add(self, leaf: bytes) -> None:
        node, carries = sha256(b"\0" + leaf).digest(), self.size
        while carries & 1:
            node, carries = _join(self._subtrees.pop(), node), carries >> 1
        self._subtrees.append(node)
        self.size += 1

    def root(self) -> bytes:
        if not self._subtrees:
            return sha256().digest()
        return reduce(lambda right, left: _join(left, right), reversed(self._subtrees))


def _join(left: bytes, right: bytes) -> bytes:
    return sha256(b"\1" + left + right).digest()
