import random
import struct

import pytest
import rfc8785

from trialwatch.ledger.canonical import canonical

EDGES = [0, -0.0, 1.0, 1e-4, 9.9e-5, 1e-7, 1e15, 1e15 - 0.5, 1e21, 0.1 + 0.2, 2**53 - 1, 1 - 2**53, True, None, ""]
LETTERS = [*map(chr, range(0x21)), *'"\\/aZ\x7f\x85\u00e9\u2028\ufb33\U0001f600']


def anything(draw, depth=3):
    def text():
        return "".join(draw.choices(LETTERS if draw.random() < 0.2 else "abAB_1", k=draw.randrange(4)))

    match draw.randrange(7 if depth else 4):
        case 0:
            return draw.choice(EDGES)
        case 1:
            return draw.uniform(-1, 1) * 10 ** draw.randint(-8, 22)
        case 2:
            return struct.unpack("f", struct.pack("f", draw.gauss(0, 100)))[0]
        case 3:
            return text()
        case 4:
            return [anything(draw, depth - 1) for _ in range(draw.randrange(3))]
    return {text(): anything(draw, depth - 1) for _ in range(draw.randrange(4))}


def test_the_quick_way_gives_the_very_bytes_of_the_reference_library():
    draw = random.Random(1)
    for content in [*EDGES, dict.fromkeys(LETTERS, "".join(LETTERS)), *(anything(draw) for _ in range(20_000))]:
        assert canonical(content) == rfc8785.dumps(content)


@pytest.mark.parametrize("value", [float("nan"), float("inf"), 2**53, "\ud800", {1: 2}, {"a"}])
def test_it_refuses_what_the_library_refuses(value):
    with pytest.raises(rfc8785.CanonicalizationError):
        canonical({"data": [value]})
