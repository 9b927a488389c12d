"""What a release promises, recorded from the surfimaging that is installed.

At a release: `python tests/release/record.py tests/fixtures/release-VERSION`. It uses public names only.
"""

import inspect
import os
import pickle
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import typer

import surfimaging
from surfimaging import baselines, cli, plots

PARTICIPANTS = '[participants]\ntable = "people.tsv"\ntarget = "score"\n'
EVALUATION = "[evaluation]\nfolds = 3\nhalf_samples = 2\n"
MANIFESTS = {
    "connectomes": f"""simulated = true
{PARTICIPANTS}confounds = ["age"]
[connectomes]
stack = {{ count = "count.npy", fa = "fa.npy" }}
atlas = "dk68"
{EVALUATION}permutations = 1
compare = ["cpm"]
""",
    "volumes": f"""simulated = true
{PARTICIPANTS}[volumes]
files = "{{id}}.nii"
kind = "intensity"
{EVALUATION}""",
}
N_PEOPLE = 48


def write_study(kind, folder):
    """A simulated study with one strong pathway. NumPy keeps `RandomState`'s stream the same for ever."""
    random = np.random.RandomState(0)
    ids, burden = [f"s{m:02d}" for m in range(N_PEOPLE)], random.randint(0, 40, N_PEOPLE)
    if kind == "connectomes":
        for view in ("count", "fa"):
            edges = np.triu(random.randint(1, 9, (N_PEOPLE, 68, 68)), 1) * (random.rand(68, 68) < 0.05)
            edges[:, range(67), range(1, 68)] += 1
            edges[:, 2:4, 10:13] += burden[:, None, None]
            np.save(folder / f"{view}.npy", (edges + edges.swapaxes(1, 2)).astype(np.uint8))
    else:
        affine = np.diag([12.0, 12, 12, 1])
        affine[:3, 3] = -66, -90, -48
        anatomy = 100 + 400 * random.rand(12, 14, 10)
        for name, amount in zip(ids, burden, strict=True):
            scan = anatomy + random.randint(0, 9, anatomy.shape)
            scan[3:5, 5:7, 2:4] += amount
            image = nib.Nifti1Image(scan.astype(np.float32), affine)
            image.set_sform(affine, code="mni")
            image.to_filename(folder / f"{name}.nii")
    score, age = burden + random.randint(0, 4, N_PEOPLE), random.randint(50, 80, N_PEOPLE)
    table = pd.DataFrame({"participant_id": ids, "score": score, "age": age})
    table.to_csv(folder / "people.tsv", sep="\t", index=False)
    (folder / "study.toml").write_text(MANIFESTS[kind], encoding="utf-8")
    return folder / "study.toml"


def interface(manifest):
    """A line for each public name, argument with its place and default, flag, manifest key and choice."""
    schema = type(surfimaging.load_cohort(manifest).manifest).model_json_schema()
    commands = _command_lines("surfimaging", typer.main.get_command(cli.app))
    return {*_python_lines(), *commands, *_manifest_lines("manifest", schema, schema["$defs"])}


def _python_lines():
    for module in (surfimaging, baselines, plots):
        for name in module.__all__:
            public, title = getattr(module, name), f"{module.__name__}.{name}"
            yield title
            if hasattr(public, "fit"):
                yield from _argument_lines(f"{title}.fit", public.fit)
            if name != "InputError":
                yield from _argument_lines(title, public)


def _argument_lines(title, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        yield f"{title}({argument.name})"
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"{title}({argument.name}) at {place}"
        if argument.default is not argument.empty and not callable(argument.default):
            yield f"{title}({argument.name}) = {argument.default!r}"


def _command_lines(title, command):
    yield title
    for option in command.params:
        yield from (f"{title} {flag}" for flag in option.opts + option.secondary_opts if flag.startswith("-"))
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _command_lines(f"{title} {name}", subcommand)


def _manifest_lines(title, schema, definitions):
    yield title
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    yield from (f"{title} = {choice!r}" for choice in schema.get("enum", ()))
    for alternative in schema.get("anyOf", ()):
        yield from _manifest_lines(title, alternative, definitions)
    for key, value in schema.get("properties", {}).items():
        yield from _manifest_lines(f"{title}.{key}", value, definitions)


def estimator_data():
    random = np.random.RandomState(0)
    X = random.normal(size=(60, 5, 4))
    return X, X[:, :2, :2].sum(axis=(1, 2)) + 0.3 * random.normal(size=60)


def _record_estimators(folder):
    X, y = estimator_data()
    classes = [getattr(module, name) for module in (surfimaging, baselines) for name in module.__all__]
    for estimator in (each() for each in classes if hasattr(each, "fit")):
        estimator.fit(X, y > 0 if hasattr(estimator, "predict_proba") else y)
        name = type(estimator).__name__
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(estimator))
        np.savetxt(folder / f"{name}.txt", estimator.predict(X[:5]))


def _record_study(manifest, folder):
    def stop_after_some_fits(stage, finished, total):
        if stage == "Fitting" and finished == 4:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        surfimaging.run_study(manifest, "results", n_jobs=1, progress=stop_after_some_fits)
    for fit in Path(".results.unfinished").glob("*/*.npz"):
        if fit.stat().st_size < 20_000:
            (folder / "unfinished" / fit.parent.name).mkdir(parents=True, exist_ok=True)
            shutil.copy(fit, folder / "unfinished" / fit.parent.name)
    surfimaging.run_study(manifest, "results", n_jobs=1)
    bulky = shutil.ignore_patterns("figures", "report.html", "model.npz", "*.nii.gz")
    shutil.copytree("results", folder / "results", ignore=bulky)


def main(folder):
    (folder / "estimators").mkdir(parents=True)
    _record_estimators(folder / "estimators")
    for kind in MANIFESTS:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            manifest = write_study(kind, Path())
            _record_study(manifest, folder / kind)
            lines = interface(manifest)
            os.chdir(folder)
    (folder / "interface.txt").write_text("\n".join(sorted(lines)) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
