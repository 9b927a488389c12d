"""The sections of the speed benchmark. Each asks for its measurements and lays them out as a table."""

from collections.abc import Callable

import numpy as np

from pipelines.benchmark_support import markdown_table
from pipelines.resume import Record
from pipelines.speed.bench import Bench
from pipelines.speed.data import simulated
from pipelines.speed.worker import FIXED_ALPHA

LABELS = {
    "surf_fixed": f"`SURFRegressor(alpha={FIXED_ALPHA:g})`",
    "surf": "`SURFRegressor()`",
    "ensemble": "`SURFEnsembleRegressor()`",
    "adelie": "adelie `cv_grpnet`",
    "adelie_sparse": "adelie, given a sparse matrix",
    "lasso": "`LassoCV`",
    "ridge": "`RidgeCV`",
    "spacenet": "`SpaceNetRegressor`",
}
EVERYWHERE = ("surf_fixed", "surf", "ensemble", "adelie", "ridge")
CONTESTS = {
    simulated(): (*EVERYWHERE, "lasso"),
    "hcp200": (*EVERYWHERE, "lasso"),
    "soop": (*EVERYWHERE, "adelie_sparse", "spacenet"),  # LassoCV alone would take many minutes
}
GROWTH = {
    "Subjects": {656 * times: simulated(n_subjects=656 * times) for times in (1, 3, 10)},
    "Edges": {n * (n - 1) // 2: simulated(n_regions=n) for n in (84, 145, 265)},
}


def peers(bench: Bench) -> str:
    rows = []
    for dataset, methods in CONTESTS.items():
        yardstick = bench.fit("adelie", dataset)
        for method in methods:
            fit = bench.fit(method, dataset)
            row = [dataset, LABELS[method]]
            for state in ("warm", "cold"):
                row += [_seconds(fit[state]), _ratio(yardstick[state] / fit[state])]
            rows.append([*row, _memory(fit)])
    header = ["Data", "Method", "Warm", "adelie ÷ warm", "Cold", "adelie ÷ cold", "Private memory"]
    first_ever = bench.fit("surf", simulated(), compiled=False)["cold"]
    note = f"\nThe first fit after installing, which compiles the kernels, takes {_seconds(first_ever)}.\n"
    return markdown_table("One thread, against the peers", header, rows) + note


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


def command(bench: Bench) -> str:
    one, two = (bench.run_soop(4, jobs)["seconds"] for jobs in (1, 2))
    return (
        f"{_soop_run(bench, 4)}"
        f"\nWith `--jobs 1` it takes {_seconds(one)}, {_ratio(one / two)} times as long.\n"
        f"\n`surfimaging --help` answers in {_seconds(bench.help()['seconds'])}.\n"
    )


def full_resolution(bench: Bench) -> str:
    return _soop_run(bench, None)


def _soop_run(bench: Bench, voxel_size: int | None) -> str:
    run = bench.run_soop(voxel_size, jobs=2)
    models = ("surf", "ensemble", "ridge")
    header = ["Time", "Private memory", *(f"R², {model}" for model in models)]
    row = [_seconds(run["seconds"]), _memory(run), *(f"{run['r2'][model]:.3f}" for model in models)]
    return markdown_table(f"`surfimaging run --jobs 2` on SOOP at {voxel_size or 1} mm", header, [row])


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
    section.__name__: section for section in (peers, threads, growth, store, command, full_resolution)
}
