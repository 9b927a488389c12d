"""Each parser: valid files for it, and all that the product does with such a file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.fuzz import matrix_samples, table_samples
from surfimaging.cohort.connectomes.alignment import Aligner
from surfimaging.cohort.connectomes.functional import looks_functional
from surfimaging.cohort.connectomes.regions import first_node, own_regions
from surfimaging.cohort.connectomes.weights import symmetric
from surfimaging.cohort.load import load_cohort
from surfimaging.cohort.recipe import Recipe
from surfimaging.formats.connectomes import read_connectome
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.raw_matrix import EdgeList
from surfimaging.formats.region_table import read_region_table
from surfimaging.formats.registry import identify
from surfimaging.formats.tables import read_table
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.manifest.reading import read_manifest
from surfimaging.saved.model_file import load_model, save_model

MODELS = Path(__file__).parents[2] / "tests" / "fixtures"
MANIFEST = """title = "A study"
[participants]
table = ["people.csv"]
id = "participant_id"
target = "score"
confounds = ["age", "sex"]
categorical = ["sex"]
groups = "family"
range = [0, 30]
missing = { score = [-4] }
where = { sex = ["F", "M"] }
exclude = ["s1"]
[connectomes]
stack = { a = "all.npy", b = "all.npy" }
kind = "structural"
atlas = "none"
transform = "log"
drop_rows = [2]
subjects_axis = "first"
[model]
predictor = "surf"
[evaluation]
folds = 3
compare = ["ridge"]
"""


@dataclass(frozen=True)
class Sample:
    content: bytes
    use: Callable[[Path], object]  # gives a result, or raises InputError


def _matrices(n_people: int) -> np.ndarray:
    upper = np.triu(np.random.default_rng(0).integers(0, 6, (n_people, 6, 6)) ** 3, 1).astype(float)
    return upper + upper.swapaxes(1, 2)


def _use_matrix(path: Path, keys: dict[str, Any]) -> None:
    manifest = Manifest.model_validate({"connectomes": {"files": "{id}", "atlas": "none", **keys}})
    settings = manifest.connectomes
    assert settings is not None
    raw = read_connectome(path, keys.get("key"), ReadOptions("connectomes", edge_order=settings.edge_order))
    nodes = raw.nodes if isinstance(raw, EdgeList) else []
    regions = own_regions([raw], nodes, settings)
    aligner = Aligner(regions, (), first_node(manifest, settings, nodes, regions))
    assert np.isfinite(symmetric(aligner.align(raw, set()), raw.source, set())).all()
    looks_functional([raw])


def _use_study(path: Path, keys: dict[str, Any]) -> None:
    lines = "".join(
        f'{key} = "{value}"\n' for key, value in {"stack": path.name, "atlas": "none", **keys}.items()
    )
    manifest = path.with_name("study.toml")
    manifest.write_text(
        f'[participants]\ntable = "people.csv"\ntarget = "score"\n[connectomes]\n{lines}', "utf-8"
    )
    assert np.isfinite(np.asarray(load_cohort(manifest).X)).all()


def _use_table(path: Path) -> None:
    table = read_table(path, ["participant_id", "score"], ReadOptions())
    assert {len(row) for row in table.rows} == {len(table.columns)}
    for name in table.columns[:20]:
        if (column := table.find(name)) is not None:
            table.decimal(column)


def _use_regions(path: Path) -> None:
    atlas = read_region_table(path, ReadOptions("connectomes")).atlas
    assert len(atlas.names) == len(atlas.hemispheres) > 0


def _use_manifest(path: Path) -> None:
    ledger = Ledger()
    if (manifest := read_manifest(path, ledger)) is None:
        raise ledger.refusal()
    # The fuzzer reads no file but its own.
    if not any(mark in manifest.model_dump_json() for mark in ("/", "~", "..", ":\\")):
        load_cohort(path)


def _use_model(path: Path) -> None:
    model = load_model(path)
    if model.header.recipe:
        _ = Recipe.from_json(model.header.recipe).space
    if model.header.confounds is None:
        model.predict_interval(np.ones((2, *model.mean_scan.shape)))
    model.contributions(np.ones((2, *model.mean_scan.shape)))


def _write_study(folder: Path) -> None:
    rows = "".join(f"s{m},{m + 20},{60 + m * m},{'FM'[m % 2]},{m // 2}\n" for m in range(5))
    (folder / "people.csv").write_text(f"participant_id,score,age,sex,family\n{rows}", "utf-8")
    np.save(folder / "all.npy", _matrices(5))


def _connectome_samples(formats: tuple[str, ...], folder: Path) -> Iterator[Sample]:
    """Every form of one person's matrix, and of a stack, whose format has one of these words in its name."""
    _write_study(folder)
    path = folder / "sample"
    for forms, values, use in (
        (matrix_samples.FORMS, _matrices(1)[0], _use_matrix),
        (matrix_samples.STACKS, _matrices(5), _use_study),
    ):
        for save, keys in forms.values():
            save(path, values)
            if any(word in identify(path).name for word in formats):
                yield Sample(path.read_bytes(), partial(use, keys=keys))


def _table_samples(names: tuple[str, ...], folder: Path) -> Iterator[Sample]:
    for name in names:
        table_samples.TABLES[name](folder / "sample")
        yield Sample((folder / "sample").read_bytes(), _use_table)


def _region_samples(folder: Path) -> Iterator[Sample]:
    return (Sample(text.encode(), _use_regions) for text, _ in table_samples.REGION_LISTS.values())


def _manifest_samples(folder: Path) -> Iterator[Sample]:
    _write_study(folder)
    yield Sample(MANIFEST.encode(), _use_manifest)
    classes = MANIFEST.replace('target = "score"', 'target = "family"\npositive = 0').replace(
        "groups", "site"
    )
    yield Sample(classes.encode(), _use_manifest)


def _model_samples(folder: Path) -> Iterator[Sample]:
    """The stored models of every version, as they are and as today's code writes them."""
    for path in sorted(MODELS.glob("model-v*/*/model.npz")):
        save_model(load_model(path), folder / "sample")
        yield from (Sample(each.read_bytes(), _use_model) for each in (path, folder / "sample"))


TARGETS: dict[str, Callable[[Path], Iterator[Sample]]] = {
    "text-matrix": partial(_connectome_samples, ("text", "xlsx")),
    "matlab": partial(_connectome_samples, ("a MATLAB",)),
    "numpy-hdf5": partial(_connectome_samples, ("NumPy", "HDF5")),
    "afni": partial(_connectome_samples, ("AFNI",)),
    "cifti": partial(_connectome_samples, ("CIFTI",)),
    "gifti": partial(_connectome_samples, ("GIFTI",)),
    "graphml": partial(_connectome_samples, ("GraphML",)),
    "table": partial(_table_samples, ("csv", "semicolons", "utf-16", "xlsx", "mricron")),
    "spss": partial(_table_samples, ("spss", "spss compressed", "spss zsav")),
    "stata": partial(_table_samples, ("stata 114", "stata 117", "stata 118")),
    "region-table": _region_samples,
    "manifest": _manifest_samples,
    "model": _model_samples,
}
