"""A MkDocs hook. The pages link to files of the repository that the site lacks; there they give the path."""

import re
from typing import Any

_OUT_OF_DOCS = re.compile(r"\[([^\]]+)\]\(\.\./\.\./([^)]+)\)")


def on_page_markdown(markdown: str, **_: Any) -> str:
    def as_path(link: re.Match[str]) -> str:
        text, path = link.groups()
        return f"`{path}`" if text.strip("`/") in path else f"{text} (`{path}`)"

    return _OUT_OF_DOCS.sub(as_path, markdown)
