"""The sections of the speed benchmark. Each asks for its measurements and lays them out as a table."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from pipelines.benchmark_support import cohort_file, markdown_table
from pipelines.resume import Record
from pipelines.speed.bench import Bench
from pipelines.speed.data import simulated
from pipelines.speed.worker import FIXED_ALPHA

LABELS = {
    "surf_fixed": f"`SURFRegressor(alpha={FIXED_ALPHA:g})`",
    "surf": "`SURFRegressor()`",
    "core": '`SURFRegressor(procedure="core")`',
    "ensemble": "`SURFEnsembleRegressor()`",
    "adelie": "adelie `cv_grpnet`",
    "adelie_sparse": "adelie, given a sparse matrix",
    "lasso": "`LassoCV`",
    "ridge": "`RidgeCV`",
    "spacenet": "`SpaceNetRegressor`",
}
EVERYWHERE = ("surf_fixed", "surf", "core", "ensemble", "adelie", "ridge")
CONNECTOMES = ("hcp200", "nki196", "abide_age")
CONTESTS = (simulated(), *CONNECTOMES, "soop")
SLOW_PEERS = {simulated(): ("lasso",), "hcp200": ("lasso",), "soop": ("adelie_sparse", "spacenet")}
GROWTH = {
    "Subjects": {656 * times: simulated(n_subjects=656 * times) for times in (1, 3, 10)},
    "Edges": {n * (n - 1) // 2: simulated(n_regions=n) for n in (84, 145, 265)},
}


def peers(bench: Bench) -> str:
    rows = []
    for method in EVERYWHERE:
        fits = {dataset: bench.fit(method, dataset)["warm"] for dataset in CONTESTS}
        ratios = {dataset: bench.fit("adelie", dataset)["warm"] / fit for dataset, fit in fits.items()}
        mean = float(np.exp(np.mean([np.log(ratios[dataset]) for dataset in CONNECTOMES])))
        cells = [f"{_seconds(fits[dataset])} ({_ratio(ratios[dataset])})" for dataset in CONTESTS]
        rows.append([LABELS[method], *cells, _ratio(mean)])
    header = ["Method", *CONTESTS, "Real connectomes, geometric mean"]
    return markdown_table("One fit on one thread (times faster than adelie)", header, rows)


def slow_peers(bench: Bench) -> str:
    rows = [
        [dataset, LABELS[method], _seconds(fit["warm"]), _memory(fit)]
        for dataset, methods in SLOW_PEERS.items()
        for method in methods
        for fit in [bench.fit(method, dataset)]
    ]
    return markdown_table("Other peers", ["Data", "Method", "Warm", "Private memory"], rows)


def threads(bench: Bench) -> str:
    rows = []
    for dataset in (simulated(), "soop"):
        for method in ("surf_fixed", "surf", "ensemble", "adelie"):
            one, two = (bench.fit(method, dataset, count)["warm"] for count in (1, 2))
            against_adelie = bench.fit("adelie", dataset, 2)["warm"] / two
            rows.append([dataset, LABELS[method], _seconds(two), _ratio(one / two), _ratio(against_adelie)])
    header = ["Data", "Method", "Warm", "One thread ÷ two", "adelie ÷ warm"]
    return markdown_table("Two threads", header, rows)


def growth(bench: Bench) -> str:
    tables = []
    for axis, datasets in GROWTH.items():
        rows = []
        for method in ("surf_fixed", "surf", "adelie"):
            fits = [bench.fit(method, dataset) for dataset in datasets.values()]
            cells = [f"{_seconds(fit['warm'])}, {_memory(fit)}" for fit in fits]
            exponents = [
                _exponent(list(datasets), [fit[key] for fit in fits]) for key in ("warm", "private_bytes")
            ]
            rows.append([LABELS[method], *cells, *exponents])
        header = [axis, *(f"{size:,}" for size in datasets), "Time exponent", "Memory exponent"]
        tables.append(markdown_table(f"Growth in {axis.lower()}", header, rows))
    return "\n".join(tables)


def store(bench: Bench) -> str:
    path, fit = bench.store("path", threads=1), bench.store("fit", threads=2)
    one_pass = path["pass_seconds"]
    path_name = f"`surf_path`, {path['points']:,} points, ending with {path['active']} active entries"
    fit_name = f"`SURFRegressor(n_jobs=2, voxel_size=1.0)`, pathways found: {fit['pathways']}"
    rows = [["One pass `Xᵀr`", _seconds(one_pass), "1", "–"]] + [
        [name, _seconds(job["seconds"]), f"{job['seconds'] / one_pass:.1f}", _memory(job)]
        for name, job in ((path_name, path), (fit_name, fit))
    ]
    return markdown_table("656×240×175×176 on disk", ["Work", "Time", "In passes", "Private memory"], rows)


def commands(bench: Bench) -> str:
    manifest = cohort_file("hcp200/study.toml") if bench.measuring else Path()
    plain = bench.command("plain", "-m", "pipelines.speed.plain_script", manifest.parent)
    timed = {
        "The plain script": plain,
        "`run`, the first after installing": bench.run("hcp200", compiled=False),
        "`run`": bench.run("hcp200", times=3),
        "`run` with 1,000 permutations": bench.run("hcp200-permuted"),
    }
    predict: list[str | Path] = [
        bench.out / "hcp200" / "model.npz",
        manifest,
        "--out",
        bench.scratch / "new.tsv",
        "--overwrite",
    ]
    timed["`predict`"] = bench.command("predict", "-m", "surfimaging", "predict", *predict)
    timed["`--help`"] = bench.command("help", "-m", "surfimaging", "--help")
    rows = [
        [name, _seconds(each["seconds"]), _ratio(each["seconds"] / plain["seconds"])]
        for name, each in timed.items()
    ]
    return markdown_table("Whole commands on hcp200", ["Command", "Time", "In plain scripts"], rows)


def soop(bench: Bench) -> str:
    return _runs(
        "SOOP at 4 mm", {f"`--jobs {jobs}`": bench.run("soop", jobs=jobs, times=3) for jobs in (2, 1)}
    )


def people(bench: Bench) -> str:
    runs = {f"{count:,}": bench.run(simulated(count, 68), "--no-report") for count in (2000, 20_000)}
    return _runs("Many people", runs)


def full_resolution(bench: Bench) -> str:
    studies = {"100 people, 1,000 regions": simulated(100, 1000), "SOOP at 1 mm": "soop-1mm"}
    return _runs("Large scans", {label: bench.run(study) for label, study in studies.items()})


def _runs(title: str, runs: dict[str, Record]) -> str:
    models = ("ensemble", "surf", "core", "ridge")
    rows = [
        [label, _seconds(run["seconds"]), _memory(run), *(f"{run['r2'][model]:.3f}" for model in models)]
        for label, run in runs.items()
    ]
    return markdown_table(
        title, ["Run", "Time", "Private memory", *(f"R², {model}" for model in models)], rows
    )


def _exponent(sizes: list[int], costs: list[float]) -> str:
    """The slope in a log-log plot: 1 is linear growth."""
    return f"{np.polyfit(np.log(sizes), np.log(costs), 1)[0]:.2f}"


def _seconds(value: float) -> str:
    return f"{value:.3g} s" if value < 100 else f"{value:,.0f} s"


def _ratio(value: float) -> str:
    return f"{value:.2f}" if value < 10 else f"{value:.1f}"


def _memory(trial: Record) -> str:
    return f"{trial['private_bytes'] / 1e9:.2f} GB"


SECTIONS: dict[str, Callable[[Bench], str]] = {
    section.__name__: section
    for section in (peers, slow_peers, threads, growth, store, commands, soop, people, full_resolution)
}
