"""One table of participants and one list of regions, as each tool writes them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

PEOPLE = pd.DataFrame(
    {
        "participant_id": ["s0", "s1", "s2", "s3"],
        "sex": np.array([1, 2, 2, 1], np.int8),
        "mrs": np.array([0, 2, 1, 0], np.int8),
        "score": np.array([27.1, np.nan, 1.125, 30], np.float32),
    }
)
LABELS: dict[str, Any] = {
    "sex": {1: "F", 2: "M"},
    "mrs": {0: "none", 1: "slight", 2: "moderate"},
    "score": {30: "best"},
}


def save_spss(path: Path, **settings: Any) -> None:
    import pyreadstat

    coded = PEOPLE.assign(score=PEOPLE["score"].astype(float).round(3).fillna(99))
    pyreadstat.write_sav(
        coded, path, variable_value_labels=LABELS, missing_ranges={"score": [99]}, **settings
    )


def save_stata(path: Path, version: Literal[114, 117, 118]) -> None:
    PEOPLE.to_stata(path, write_index=False, version=version, value_labels=LABELS)


def save_workbook(path: Path) -> None:
    with path.open("wb") as stream:
        PEOPLE.to_excel(stream, index=False, startrow=1)


def save_design(path: Path) -> None:
    settings = "#Version:0\n#Covary Volume\t0\n#Template\tC:\\template.img\n#CritPct\t10\n"
    table = PEOPLE.rename(columns={"participant_id": "ImageName"}).to_csv(sep="\t", index=False)
    path.write_text(settings + table, "utf-8", newline="\r\n")


TABLES: dict[str, Callable[[Path], object]] = {
    "csv": partial(PEOPLE.to_csv, quoting=2),
    "semicolons": partial(PEOPLE.to_csv, sep=";", decimal=",", index=False),
    "utf-16": partial(PEOPLE.to_csv, sep="\t", encoding="utf-16", index=False),
    "xlsx": save_workbook,
    "mricron": save_design,
    "spss": save_spss,
    "spss compressed": partial(save_spss, row_compress=True),
    "spss zsav": partial(save_spss, compress=True),
    "stata 114": partial(save_stata, version=114),
    "stata 117": partial(save_stata, version=117),
    "stata 118": partial(save_stata, version=118),
}

NAMES = ("L_Pons", "R_Pons", "L_Olive", "R_Olive")
POINTS = ((-6.5, -25, -30), (6.5, -25, -30), (-8, -36.5, -48), (8, -36.5, -48))
NUMBERS = (1, 2, 3, 4)


def _lines(line: str, header: str = "", footer: str = "") -> str:
    rows = (
        line.format(name=name, i=number, zero=number - 1, x=x, y=y, z=z, side=name[0], part=name[2:])
        for name, number, (x, y, z) in zip(NAMES, NUMBERS, POINTS, strict=True)
    )
    return header + "\n".join(rows) + "\n" + footer


# Each list's text, and whether it has coordinates.
REGION_LISTS = {
    "table": (_lines("{i},{name},{x},{y},{z}", "index,name,x,y,z\n"), True),
    "own headings": (_lines("{name}\t{x}\t{y}\t{z}", "Nucleus\tx.mni\ty.mni\tz.mni\n"), True),
    "unknown headings": (_lines("{name};{i}", "Kern;Nummer\n"), False),
    "coarser column": (_lines("stem,{part},{side},{name}", "region,label,hemi,Full Name\n"), False),
    "category as id": (_lines("1\t{name}", "id\tname\n"), False),
    "blank sides": (_lines("{name},", "label,side\n"), False),
    "names": (_lines("{name}"), False),
    "names on a line": (", ".join(NAMES), False),
    "python list": (str(list(NAMES)), False),
    "nilearn": (_lines("{name}", "Background\n"), False),
    "freesurfer": (_lines("{i}\t{name}   20 9  9 0", "#No. Label Name: R G B A\n0 Unknown 0 0 0 0\n"), False),
    "mrtrix": (_lines("{i} {side}{i} {name} 9 9 9 255", "0 ??? Unknown 0 0 0 0\n"), False),
    "aal": (_lines("{i} {name} 200{i}"), False),
    "name then number": (_lines("{name}\t{i}"), False),
    "jhu": (_lines("{i}\t{name}", "0\tUnclassified\n"), False),
    "itk-snap": (
        _lines(
            '  {i} 255 0 0 1 1 1 "{name}"',
            '# IDX -R- -G- -B- -A-- VIS MSH LABEL\n0 0 0 0 0 0 0 "Clear Label"\n',
        ),
        False,
    ),
    "fsleyes": (_lines("{i} 0.5 0.25 1.0 {name}"), False),
    "workbench": (_lines("{name}\n{i} 120 18 134 255"), False),
    "brainnet": (_lines("{x}\t{y}\t{z}\t{i}\t2.5\t{name}"), True),
    "brainnet spaces": (_lines("{x} {y} {z} 1 1 {name}", "# Four nodes, by name\n"), True),
    "under a title": (_lines("{x}\t{y}\t{z}\t1\t1\t{name}", "Our nodes\t\t\t\t\t\n"), True),
    "centres": (_lines("{name}  {x}  {y}  {z}"), True),
    "numbered centres": (_lines("{i},{name},{x},{y},{z}"), True),
    "centres first": (_lines("{i} {x} {y} {z} {name}"), True),
    "fsl": (
        _lines(
            '<label index="{zero}" x="40" y="50" z="20">{name}</label>',
            '<?xml version="1.0"?>\n<atlas version="1.0"><header><type>Probabilistic</type></header><data>\n',
            "</data></atlas>",
        ),
        False,
    ),
}
