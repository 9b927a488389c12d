"""XML without entities, which could blow up in memory or pull in other files."""

import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from surfimaging.errors import InputError
from surfimaging.formats.limits import MAX_CELLS, require_within


def has_root(tag: bytes) -> Callable[[bytes], bool]:
    pattern = re.compile(rb"<(!DOCTYPE\s+)?" + tag + rb"[\s>]")
    return lambda start: start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<") and bool(pattern.search(start))


def elements(content: bytes, path: Path) -> Iterator[Element]:
    """Each element when it closes, its tag without the namespace. The caller may clear what it has used."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    require_within(MAX_CELLS, content.count(b"<") - content.count(b"</"), "XML elements", path)
    try:
        for _, element in iterparse(io.BytesIO(content.lstrip())):
            element.tag = element.tag.rpartition("}")[2]
            yield element
    except DefusedXmlException as error:
        raise InputError(
            f"{path} declares XML entities, which are never expanded. Export it again without them."
        ) from error
