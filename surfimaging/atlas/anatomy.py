"""The Desikan-Killiany structures: FreeSurfer's ids and names, and what people and other tools call them."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

DATA_VERSION = 2

# Id within a hemisphere: FreeSurfer's name, the readable one, MRtrix3's abbreviation. 4 is the callosum.
CORTEX = {
    1: ("bankssts", "banks of the superior temporal sulcus", "BSTS"),
    2: ("caudalanteriorcingulate", "caudal anterior cingulate", "CACG"),
    3: ("caudalmiddlefrontal", "caudal middle frontal", "CMFG"),
    5: ("cuneus", "cuneus", "CU"),
    6: ("entorhinal", "entorhinal", "EC"),
    7: ("fusiform", "fusiform", "FG"),
    8: ("inferiorparietal", "inferior parietal", "IPG"),
    9: ("inferiortemporal", "inferior temporal", "ITG"),
    10: ("isthmuscingulate", "isthmus cingulate", "ICG"),
    11: ("lateraloccipital", "lateral occipital", "LOG"),
    12: ("lateralorbitofrontal", "lateral orbitofrontal", "LOFG"),
    13: ("lingual", "lingual", "LG"),
    14: ("medialorbitofrontal", "medial orbitofrontal", "MOFG"),
    15: ("middletemporal", "middle temporal", "MTG"),
    16: ("parahippocampal", "parahippocampal", "PHIG"),
    17: ("paracentral", "paracentral", "PaCG"),
    18: ("parsopercularis", "pars opercularis", "POP"),
    19: ("parsorbitalis", "pars orbitalis", "POR"),
    20: ("parstriangularis", "pars triangularis", "PTR"),
    21: ("pericalcarine", "pericalcarine", "PCAL"),
    22: ("postcentral", "postcentral", "PoCG"),
    23: ("posteriorcingulate", "posterior cingulate", "PCG"),
    24: ("precentral", "precentral", "PrCG"),
    25: ("precuneus", "precuneus", "PCU"),
    26: ("rostralanteriorcingulate", "rostral anterior cingulate", "RACG"),
    27: ("rostralmiddlefrontal", "rostral middle frontal", "RMFG"),
    28: ("superiorfrontal", "superior frontal", "SFG"),
    29: ("superiorparietal", "superior parietal", "SPG"),
    30: ("superiortemporal", "superior temporal", "STG"),
    31: ("supramarginal", "supramarginal", "SMG"),
    32: ("frontalpole", "frontal pole", "FP"),
    33: ("temporalpole", "temporal pole", "TP"),
    34: ("transversetemporal", "transverse temporal", "TTG"),
    35: ("insula", "insula", "IN"),
}

CORTICAL_NOUNS = ("sulcus", "pole", "insula", "cuneus")  # in a sentence, the others are followed by "cortex"

# (Left id, right id): FreeSurfer's name, the readable one, other spellings.
SUBCORTEX = {
    (8, 47): ("Cerebellum-Cortex", "cerebellum", "CER"),
    (10, 49): ("Thalamus-Proper", "thalamus", "TH"),
    (11, 50): ("Caudate", "caudate", "CA"),
    (12, 51): ("Putamen", "putamen", "PU"),
    (13, 52): ("Pallidum", "pallidum", "PA"),
    (17, 53): ("Hippocampus", "hippocampus", "HI"),
    (18, 54): ("Amygdala", "amygdala", "AM"),
    (26, 58): ("Accumbens-area", "accumbens", "AC"),
    (28, 60): ("VentralDC", "ventral diencephalon"),
}


@dataclass(frozen=True)
class Structure:
    name: str
    label: str
    hemisphere: str
    spellings: tuple[str, ...] = ()  # without the side


def _regions() -> dict[int, Structure]:
    regions = {}
    for side, (hemisphere, word, prefix) in enumerate([("L", "Left", "lh"), ("R", "Right", "rh")]):
        for ids, spellings in SUBCORTEX.items():
            name, label = spellings[:2]
            regions[ids[side]] = Structure(f"{word}-{name}", f"{word} {label}", hemisphere, spellings)
        for number, spellings in CORTEX.items():
            name, label = spellings[:2]
            regions[1000 * (side + 1) + number] = Structure(
                f"ctx-{prefix}-{name}", f"{word} {label}", hemisphere, spellings
            )
    return dict(sorted(regions.items()))


# The 86 grey-matter regions that the built-in orders draw on, by FreeSurfer id.
REGIONS = _regions()

UNKNOWN = Structure("Unknown", "Fluid or outside the brain", "")


@cache
def packaged_array(archive: str, key: str) -> np.ndarray:
    """One array of the package data, read-only because every caller shares it."""
    with (files(__package__) / "data" / f"{archive}.npz").open("rb") as stream, np.load(stream) as arrays:
        array = arrays[key]
    array.flags.writeable = False
    return array
