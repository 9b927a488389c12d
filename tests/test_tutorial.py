"""The tutorial's commands, run in its order, give what it says they give."""

import re
import tomllib

from scripts.follow_tutorial import TUTORIAL, follow
from tests.study.cohorts import read_tsv


def test_the_tutorial_leads_to_the_planted_pathways_and_the_files_it_names(tmp_path):
    for language, text, printed in follow(tmp_path):
        if language == "text":
            assert set(text.splitlines()) <= set(printed.splitlines())
        elif language == "toml":  # the draft, but for what the reader is told to add
            edited = tomllib.loads(text)
            del edited["title"], edited["simulated"], edited["connectomes"]["atlas"]
            assert edited == tomllib.loads((tmp_path / "study.toml").read_text(encoding="utf-8"))

    page = TUTORIAL.read_text(encoding="utf-8")
    named = re.findall(r"`(results/[^`]+)`", page)
    assert named and [name for name in named if not (tmp_path / name).is_file()] == []

    rows = re.findall(r"^\| (\d) \| (.+) \| (.+) \| (higher|lower) \|$", page, re.MULTILINE)
    told = {
        (int(number), frozenset(side.split(", ")), direction == "higher")
        for number, *sides, direction in rows
        for side in sides
    }
    sets = read_tsv(tmp_path / "results/core_regions.tsv").groupby(["pathway", "set"])
    assert told and told == {(n, frozenset(side["label"]), side["weight"].sum() > 0) for (n, _), side in sets}
