"""Each layout of a list of regions gives the same regions."""

import numpy as np
import pytest

from pipelines.fuzz.table_samples import NAMES, POINTS, REGION_LISTS
from surfimaging.errors import InputError
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.region_table import read_region_table


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "regions").write_text(text, "utf-8")
        return read_region_table(tmp_path / "regions", ReadOptions("connectomes"))

    return read_text


@pytest.mark.parametrize("layout", REGION_LISTS)
def test_every_layout_gives_the_same_regions(read, layout):
    text, located = REGION_LISTS[layout]
    regions = read(text)
    assert (regions.atlas.names, regions.atlas.hemispheres) == (NAMES, ("L", "R", "L", "R"))
    assert regions.numbers in (None, (1, 2, 3, 4)) and not regions.findings
    np.testing.assert_array_equal(regions.atlas.coordinates, POINTS if located else None)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1 Area 4\n2 Area 6\n3 Area 44\n", ("Area 4", "Area 6", "Area 44")),
        ("Region 1\nRegion 2\n", ("Region 1", "Region 2")),
        ("1 Area 4\n2 Insula\n", ("Area 4", "Insula")),
        ("Area 4 -30 -20 55\nArea 6 -30 0 55\n", ("Area 4", "Area 6")),
        ("1 Left pole 9 9 9 0\n2 Right pole 9 9 9 0\n", ("Left pole", "Right pole")),
        ("1 Frontal Pole 9 9 9 0\n2 Insular Cortex 9 9 9 0\n", ("Frontal Pole", "Insular Cortex")),
        ("Pole\nGyrus, anterior\nGyrus, posterior\n", ("Pole", "Gyrus, anterior", "Gyrus, posterior")),
        ("Left area one\nLeft node two\nRight side\n", ("Left area one", "Left node two", "Right side")),
        ("-30 2 3 1 1 -\n30 2 3 1 1 -\n", ("Region 1", "Region 2")),
        ("-30 2 3 1 1 Left pole\n30 2 3 1 1 -\n", ("Left pole", "Region 2")),
        ("0 Precentral\n1 Insula\n", ("Precentral", "Insula")),
        ("1\tmotor\tM1\n2\tmotor\tSMA\n", ("M1", "SMA")),
        ("index,name,abbreviation\n1,Pole,P1\n2,Pole,P2\n", ("Pole #1", "Pole #2")),
        ("id,label,hemisphere,colour\n1,a,L,#00ff00\n2,a,R,#0000ff\n", ("a #1", "a #2")),
        ("roi,region,title\n1,Frontal,F1\n2,Frontal,F2\n3,Frontal,F3\n", ("F1", "F2", "F3")),
    ],
)
def test_names_are_kept_whole(read, text, names):
    assert read(text).atlas.names == names


@pytest.mark.parametrize(
    ("text", "sides"),
    [
        ("Lamyg,Lthal,Ramyg,Rthal", "LLRR"),
        ("lA1\nlV1\nrA1\nrV1\n", "LLRR"),
        ("lPFC\nrPFC\nlingual\nrectus\ninsula\n", "-----"),
        ("LeftPole\nRightPole\n", "LR"),
        ("name,hemi\nPole_L,\nPole_R,n/a\nL_R_bridge,M\nPons,right\n", "LR-R"),
    ],
)
def test_sides(read, text, sides):
    assert "".join(side or "-" for side in read(text).atlas.hemispheres) == sides


def test_a_side_that_contradicts_its_name_is_a_warning(read):
    [found] = read("name,side\nLeft pole,R\nRight pole,R\n").findings
    assert found.severity == "warning" and "Left pole" in found.message


def test_coordinates_with_another_axis_first_are_not_used(read):
    """The Virtual Brain's x runs to the back."""
    lines = (f"{side}_{m} {(-1) ** m * 30} {y} 5" for m in range(8) for side, y in (("L", -40), ("R", 40)))
    regions = read("\n".join(lines))
    assert regions.atlas.coordinates is None and "left from right" in regions.findings[0].message


@pytest.mark.parametrize("text", ["1\n2\n3\n", "-4.5 2.5 3.5 a\n4.5 2.5 3.5 b\nthe end\n"])
def test_numbers_are_no_names(read, text):
    with pytest.raises(InputError, match="no column of region names"):
        read(text)


def test_long_names_are_the_labels_if_they_tell_the_regions_apart(read):
    assert read("name,long_name\nLP,Left_pons\nRP,Right pons\n").atlas.labels == ("Left pons", "Right pons")
    assert read("name,long_name\nLP,Pons\nRP,Pons\n").atlas.labels == ("LP", "RP")
