"""Where a path may start and go, so that few rounds read the whole tensor and no step a whole slice."""

import numpy as np

from surfimaging.solvers.data.design import Design
from surfimaging.solvers.data.passes import correlate, dot
from surfimaging.solvers.jit import inner_kernel, kernel, step_kernel
from surfimaging.solvers.path.stagewise import Workspace
from surfimaging.solvers.threads import Threads


@inner_kernel
def _keep_if_large(sizes: np.ndarray, labels: np.ndarray, size: float, label: int) -> None:
    """One step of an insertion sort, from which the smallest falls off the end."""
    place = len(sizes) - 1
    if size > sizes[place]:
        while place > 0 and size > sizes[place - 1]:
            sizes[place], labels[place] = sizes[place - 1], labels[place - 1]
            place -= 1
        sizes[place], labels[place] = size, label


@kernel
def _list_largest(products: np.ndarray, sizes: np.ndarray, features: np.ndarray) -> None:
    for row in range(len(products)):
        kept_sizes, kept = sizes[row], features[row]
        least = kept_sizes[-1]
        for feature in range(products.shape[1]):
            if abs(products[row, feature]) > least:
                _keep_if_large(kept_sizes, kept, abs(products[row, feature]), feature)
                least = kept_sizes[-1]


def shortlist(design: Design, vectors: np.ndarray, length: int, threads: Threads) -> np.ndarray:
    """For each row of `vectors`, the features with the largest products with it. Feature 0 fills any rest."""
    features = np.zeros((len(vectors), min(length, len(design.rows))), np.int64)
    _list_largest(correlate(design, vectors, threads), np.zeros(features.shape), features)
    return features


@step_kernel
def prepare_covariances(design: Design, work: Workspace) -> float:
    """Set the vector that `covariance` reads from the residual. Returns the `total` that it takes."""
    total = 0.0
    for subject in range(len(work.residual)):
        weighted = work.residual[subject] * work.training[subject]
        work.weighted_residual[subject] = weighted * design.subject_scale[subject]
        total += weighted
    return total


@inner_kernel
def covariance(design: Design, work: Workspace, total: float, feature: int) -> float:
    """The training mean of the feature × the residual."""
    product = dot(design.data[design.rows[feature]], work.weighted_residual)
    return (product - design.mean[feature] * total) * design.scale[feature]


@step_kernel
def best_feature(design: Design, work: Workspace, total: float, features: np.ndarray) -> tuple[int, float]:
    """The one of `features` that covaries most with the residual, and that covariance."""
    best, largest = features[0], 0.0
    for feature in features:
        value = covariance(design, work, total, feature)
        if abs(value) > abs(largest):
            best, largest = feature, value
    return best, largest


@step_kernel
def narrow(design: Design, work: Workspace, total: float, feature: int) -> None:
    """Give each mode's entries to the indices that covary most with the residual in line with `feature`."""
    place = 0
    for mode in range(len(work.strides)):
        first, end, stride = work.starts[mode], work.starts[mode + 1], work.strides[mode]
        own = feature // stride % design.shape[mode]
        if end - first < design.shape[mode]:
            sizes, offsets = work.gradient[first:end], work.offsets[first:end]  # the first step resets it
            for entry in range(len(sizes)):
                sizes[entry] = -1.0
            for index in range(design.shape[mode]):
                size = abs(covariance(design, work, total, feature + (index - own) * stride))
                _keep_if_large(sizes, offsets, np.inf if index == own else size, index * stride)
            for entry in range(first, end):
                work.places[entry] = place + work.offsets[entry] // stride
        place += design.shape[mode]
