"""The README and the docs are true to the code: examples run, links resolve and commands exist."""

import contextlib
import functools
import io
import re
import runpy
import sys
import textwrap
import tomllib
import warnings
from itertools import takewhile
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import pytest

from surfimaging.simulate import write_demo_cohort

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:^\s*(?:\$ |\w+=\S+ )*|&& |bin/)(?:python -m )?(surfimaging|pipelines[.\w]+)( .*|$)")


def blocks(page, *languages):
    found = FENCE.findall(page.read_text(encoding="utf-8"))
    return [textwrap.dedent(code) for language, code in found if language in languages]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def command_lines(page):
    shell = "".join(blocks(page, "sh", "bash", "shell", "console")).replace("\\\n", " ")
    inline = [code for code in re.findall(r"`([^`\n]+)`", prose(page)) if " " in code]
    return [line.split(" #")[0] for line in shell.splitlines() + inline]


def for_pages(has_something):
    pages = [page for page in PAGES if has_something(page)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]+`", "", prose(page)))
    return [target for target in targets if not re.match(r"\w+:", target)]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands(page):
    """Each call of the command line or a pipeline, as its module and its words."""
    matches = [COMMAND.search(line) for line in command_lines(page)]
    return [(match[1], re.split(r" (?:&&|\||>) ", match[2])[0].split()) for match in matches if match]


@functools.cache
def help_text(module, *subcommands):
    output = io.StringIO()
    with (
        mock.patch.object(sys, "argv", [module, *subcommands, "--help"]),
        mock.patch.dict("os.environ", COLUMNS="200"),
        contextlib.redirect_stdout(output),
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),  # the module is already imported
        pytest.raises(SystemExit) as stop,
    ):
        runpy.run_module(module, run_name="__main__")
    assert not stop.value.code, f"`{module} {' '.join(subcommands)}` is not a command"
    return re.sub(r"\x1b\[[\d;]*m", "", output.getvalue())


@for_pages(lambda page: blocks(page, "python"))
def test_python_examples_run(page, tmp_path, monkeypatch):
    write_demo_cohort(tmp_path, n_subjects=60)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {"__name__": "example"}
    for number, code in enumerate(blocks(page, "python"), 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)
    plt.close("all")


@for_pages(lambda page: blocks(page, "toml"))
def test_toml_examples_parse(page):
    for code in blocks(page, "toml"):
        assert tomllib.loads(code)


@for_pages(links)
def test_relative_links_resolve(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@for_pages(commands)
def test_commands_and_their_flags_exist(page):
    for module, words in commands(page):
        subcommands = takewhile(lambda word: re.fullmatch(r"[a-z][\w-]*", word), words)
        known = set(re.findall(r"--[\w-]+", help_text(module, *subcommands)))
        used = set(re.findall(r"(?<![\w-])--[\w-]+", " ".join(words)))
        assert used <= known, f"{module} has no {used - known}"


def test_make_targets_exist():
    targets = set(re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
    lines = [line for page in PAGES for line in command_lines(page)]
    used = {target for line in lines for target in re.findall(r"\bmake (\w+)", line)}
    assert {"demo", "test"} <= used <= targets


def linked_pages(page):
    return {page.parent / link.partition("#")[0] for link in links(page)}


def test_the_readme_links_to_the_index_and_the_index_to_every_page():
    readme, *pages = PAGES
    index = ROOT / "docs/index.md"
    assert index in linked_pages(readme)
    assert set(pages) - linked_pages(index) == {index}
