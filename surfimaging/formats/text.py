"""From bytes to text, and from text to names that compare as people mean them."""

import codecs
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from surfimaging.errors import InputError

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
STRAY_BYTE = re.compile(r"[\udc80-\udcff]")
CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x1f]")


@dataclass(frozen=True)
class Decoded:
    text: str  # lines end in "\n"
    guessed: bool  # the bytes were no Unicode, and Windows-1252 was assumed


def decode(content: bytes, path: Path, encoding: str | None = None) -> Decoded:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8, else as Windows-1252."""
    marked = next((name for mark, name in BYTE_ORDER_MARKS if content.startswith(mark)), None)
    known = marked or _unmarked_utf16(content) or encoding
    guessed = False
    try:
        text = content.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            raise InputError(f"{path} is not valid {known} text, or is cut off: {error}.") from error
        text, guessed = _decode_legacy(content), True
    text = tidy(text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := CONTROL_CHARACTERS.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path} is neither a known binary format nor plain text: line {line} holds the control "
            f"character {control[0]!r}. The file may be damaged."
        )
    return Decoded(text, guessed)


def tidy(text: str) -> str:
    """Remove invisible marks, and give each accented letter one spelling."""
    if text.isascii() and "\x1a" not in text:
        return text
    return unicodedata.normalize("NFC", text.translate(INVISIBLE))


def _decode_legacy(content: bytes) -> str:
    """Windows-1252; or, in a file that is mostly UTF-8, Windows-1252 for the bytes that are not."""
    mixed = content.decode("utf-8", errors="surrogateescape")
    n_stray = len(STRAY_BYTE.findall(mixed))
    if len(mixed) - len(mixed.encode("ascii", errors="ignore")) <= 2 * n_stray:
        return content.decode("cp1252", errors="replace")
    return STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), mixed)


def narrow(text: str) -> str:
    """Read the full-width letters and digits of East Asian keyboards as the usual ones."""
    return text if text.isascii() else text.translate(FULL_WIDTH)


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16, every other byte of Latin text and digits is zero."""
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def fold(name: str) -> str:
    """A name without its letter case, spaces and punctuation: "Participant ID" is "participant_id"."""
    return re.sub(r"[\W_]+", "", narrow(name).casefold())
