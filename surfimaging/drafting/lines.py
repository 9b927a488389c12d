"""The text of a drafted manifest, and the questions that it leaves open."""

import json
import os
import textwrap
from dataclasses import dataclass, field
from pathlib import Path


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {toml_value(item)}' for key, item in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)  # JSON's strings, numbers and lists are TOML's too


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else toml_value(name)


@dataclass
class Lines:
    home: Path  # the folder of the manifest
    lines: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)

    def relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path, self.home)).as_posix()
        except ValueError:  # another drive, on Windows
            return path.as_posix()

    def heading(self, name: str) -> None:
        self.lines += ["", f"[{name}]"]

    def comment(self, text: str) -> None:
        printable = "".join(character if character.isprintable() else " " for character in text)
        self.lines += [f"# {line}" for line in textwrap.wrap(printable, 100, break_long_words=False)]

    def set(self, key: str, value: object, why: str = "") -> None:
        self.comment(why)
        self.lines.append(f"{key} = {toml_value(value)}")

    def offer(self, key: str, value: object, why: str = "") -> None:
        """A line that takes effect once its # is removed."""
        self.comment(why)
        self.lines.append(f"# {key} = {toml_value(value)}")

    def ask(self, question: str) -> None:
        self.questions.append(question)
        self.comment(f"OPEN: {question}")
