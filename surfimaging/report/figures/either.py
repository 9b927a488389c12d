"""The figures that connectomes and volumes both have, each in its own form."""

from matplotlib.figure import Figure

from surfimaging.atlas.space import VolumeSpace
from surfimaging.report.figures.matrices import model_matrices, region_sets
from surfimaging.report.figures.regions import edge_glass_brain
from surfimaging.report.figures.style import styled
from surfimaging.report.figures.volumes import axis_factors, model_volumes, volume_glass_brain
from surfimaging.results import Results


@styled
def plot_glass_brain(results: Results, pathway: int | None = None) -> Figure:
    """A pathway's edges or voxels in a transparent brain. Pathways count from 1; None is their sum."""
    if isinstance(results.space, VolumeSpace):
        return volume_glass_brain(results, results.space, pathway)
    return edge_glass_brain(results, pathway)


@styled
def plot_factors(results: Results, pathway: int = 1) -> Figure:
    """A pathway's two region sets, their matrix and the view weights; for volumes, its three profiles."""
    if isinstance(results.space, VolumeSpace):
        return axis_factors(results, results.space, pathway)
    return region_sets(results, results.space, pathway)


@styled
def plot_weights(results: Results) -> Figure:
    """The model's weights beside its Haufe pattern and the selection frequency over half-samples."""
    if isinstance(results.space, VolumeSpace):
        return model_volumes(results, results.space)
    return model_matrices(results)
