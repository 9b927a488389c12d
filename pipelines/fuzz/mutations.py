"""Damage to a valid file: to its bytes, to its words and numbers, and to what it holds packed."""

import io
import re
import zipfile
from random import Random

WORDS = (
    *(
        b'"',
        b"'",
        b"\n",
        b"\r",
        b",",
        b";",
        b"\t",
        b" ",
        b"#",
        b"-",
        b".",
        b"<",
        b"&",
        b"[",
        b"{",
        b"=",
        b"\\",
    ),
    *(b"", b"0", b"-1", b"1", b"2", b"0.5", b"1,5", b"4001", b"65536", b"2147483647", b"9" * 30, b"9" * 5000),
    *(b"1e999", b"1e-999", b"1e39", b"nan", b"-inf", b"n/a", b"true", b"null", b"[]", b"{}", b"{id}", b"*"),
    *(b"name", b"index", b"x", b"source", b"L", b"\0", b"\xef\xbb\xbf", b"\xff\xfe", b"\xe9"),
    *(text.encode() for text in ("²", "٣", "İ", "１", "\u2028")),
)
INTEGERS = (
    0,
    1,
    2,
    3,
    7,
    14,
    15,
    17,
    127,
    255,
    256,
    4001,
    2**15,
    2**16 - 1,
    2**20,
    2**28,
    2**31 - 1,
    2**32 - 1,
)
TOKEN = re.compile(rb"[\w.+-]+")
MOST_BYTES = 2**18


def mutated(content: bytes, rng: Random) -> bytes:
    if content.startswith(b"PK") and rng.random() < 0.8:
        try:
            return _in_archive(content, rng)
        except Exception:  # an earlier mutation broke the archive, in one of many ways
            pass
    for _ in range(rng.choice((1, 1, 1, 2, 3, 8))):
        content = rng.choice(MUTATIONS)(content or b" ", rng)[:MOST_BYTES]
    return content


def _in_archive(content: bytes, rng: Random) -> bytes:
    """Checksums would stop nearly all damage to an archive's own bytes at the door."""
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed, "w") as new:
        names = old.namelist()
        victim, how = rng.choice(names), rng.random()
        for name in names:
            if name != victim:
                new.writestr(zipfile.ZipInfo(name), old.read(name))
            elif how > 0.05:
                member = old.read(rng.choice(names)) if how < 0.15 else mutated(old.read(name), rng)
                new.writestr(zipfile.ZipInfo(name), member)
    return packed.getvalue()


def _place(content: bytes, rng: Random) -> int:
    """Most of what can go wrong is in a header."""
    return rng.randrange(min(len(content), rng.choice((64, 600, MOST_BYTES, MOST_BYTES))))


def _flip_bit(content: bytes, rng: Random) -> bytes:
    at = _place(content, rng)
    return content[:at] + bytes([content[at] ^ 1 << rng.randrange(8)]) + content[at + 1 :]


def _set_integer(content: bytes, rng: Random) -> bytes:
    size = rng.choice((1, 2, 4, 4, 8))
    at = _place(content, rng) // size * size
    number = (rng.choice(INTEGERS) % 256**size).to_bytes(size, "little")
    return content[:at] + number[:: rng.choice((1, 1, -1))] + content[at + size :]


def _insert_word(content: bytes, rng: Random) -> bytes:
    at = _place(content, rng)
    return content[:at] + rng.choice(WORDS) + content[at:]


def _remove(content: bytes, rng: Random) -> bytes:
    at = _place(content, rng)
    return content[:at] + content[at + rng.choice((1, 2, 8, 64, MOST_BYTES)) :]


def _replace_token(content: bytes, rng: Random) -> bytes:
    """With another of the file's or a telling one; once, everywhere, or without moving what follows."""
    tokens = list(TOKEN.finditer(content))
    if not tokens:
        return content
    old, new = rng.choice(tokens), rng.choice((rng.choice(WORDS), rng.choice(tokens)[0]))
    how = rng.randrange(4)
    if how == 0 and len(new) < 50:
        return content.replace(old[0], new)
    return (
        content[: old.start()]
        + (new.ljust(len(old[0]))[: len(old[0])] if how == 1 else new)
        + content[old.end() :]
    )


def _move_lines(content: bytes, rng: Random) -> bytes:
    lines = content.splitlines(keepends=True)
    line = lines.pop(rng.randrange(len(lines)))
    lines.insert(rng.randint(0, len(lines)), line * rng.choice((0, 1, 2, 2, 50)))
    return b"".join(lines)


MUTATIONS = (_flip_bit, _set_integer, _insert_word, _remove, _replace_token, _replace_token, _move_lines)
