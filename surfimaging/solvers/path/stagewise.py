"""The steps of SURF's Algorithm 1, compiled.

The loss is J = mean(residual²) + α‖W‖²_F with W = u₁ ∘ … ∘ u_N. The factors are not renormalised after a
step, so a step changes one number. For mode n, with cₙ the product of the other factors' ℓ1 norms, the
paper's ŵ is cₙ·uₙ, and its Z is `contractions` / cₙ. The entries of all modes lie end to end in one vector.
A workspace may hold only some indices of a mode; the others stay zero.
"""

from typing import NamedTuple

import numpy as np

from surfimaging.solvers.data.design import Design
from surfimaging.solvers.jit import inner_kernel, kernel, step_kernel

# An entry this close to one step from zero, relative to the step, is one step away but for rounding.
_ROUNDING = 1e-9


class Rule(NamedTuple):
    """A step is max(`epsilon`, `growth`·‖W‖₁) long, and `xi` grows with its square."""

    epsilon: float
    alpha: float
    xi: float
    growth: float = 0.0


class Workspace(NamedTuple):
    """The state of one fold's path. Nothing is allocated once it exists."""

    starts: np.ndarray  # (modes + 1,) where each mode's entries begin
    strides: np.ndarray  # (modes,) in features
    offsets: np.ndarray  # (entries,) each entry's index in its mode × the mode's stride
    places: np.ndarray  # (entries,) each entry's place among all indices of all modes
    factors: np.ndarray  # (entries,)
    contractions: np.ndarray  # (entries, columns) X contracted with the factors of all other modes
    gradient: np.ndarray  # (entries,) training mean of contraction × residual
    curvature: np.ndarray  # (entries,) training mean of contraction²
    other_norms: np.ndarray  # (modes,) cₙ
    other_squares: np.ndarray  # (modes,) βₙ, the product of the other unit-ℓ1 factors' squared ℓ2 norms
    norms: np.ndarray  # (modes, 2) each factor's ℓ1 norm and squared ℓ2 norm
    residual: np.ndarray  # (columns,) float64
    weighted_residual: np.ndarray  # (columns,)
    training: np.ndarray  # (columns,) as in Fold, in the working type
    validation: np.ndarray
    basis: np.ndarray
    fibre_offsets: np.ndarray  # scratch for list_fibres
    fibre_weights: np.ndarray


class PathRecord(NamedTuple):
    """One row a path point: the move that reached it, and how things stood there."""

    entries: np.ndarray  # as `Workspace.places`
    values: np.ndarray  # the entry's new value
    lambdas: np.ndarray
    norms: np.ndarray  # ‖W‖₁
    errors: np.ndarray  # sum of the validation subjects' squared residuals

    def head(self, length: int) -> "PathRecord":
        """A copy of the first points."""
        return PathRecord(*(column[:length].copy() for column in self))


@step_kernel
def update_norms(work: Workspace) -> float:
    """Refresh cₙ and βₙ of every mode, and return ‖W‖₁."""
    norm, squares = 1.0, 1.0
    for mode in range(len(work.strides)):
        absolute, square = 0.0, 0.0
        for entry in range(work.starts[mode], work.starts[mode + 1]):
            absolute += abs(work.factors[entry])
            square += work.factors[entry] ** 2
        work.norms[mode, 0], work.norms[mode, 1] = absolute, square / absolute**2
        norm *= absolute
        squares *= work.norms[mode, 1]
    for mode in range(len(work.strides)):
        work.other_norms[mode] = norm / work.norms[mode, 0]
        work.other_squares[mode] = squares / work.norms[mode, 1]
    return norm


@inner_kernel
def would_empty(work: Workspace, mode: int, entry: int, move: float) -> bool:
    """Whether the move cancels the last active entry of its mode."""
    left = work.factors[entry] * work.other_norms[mode] + move
    return abs(left) <= _ROUNDING * abs(move) and abs(work.factors[entry]) == work.norms[mode, 0]


@step_kernel
def backward_step(work: Workspace, alpha: float, size: float, penalty: float) -> tuple[int, float, float]:
    """The move of an active entry towards zero that lowers J + λ‖W‖₁ most: (entry, move, change).

    A move s changes J by s²(zᵀz/M + αβ) − 2s(zᵀr/M − αβŵ). It is min(ε, |ŵ|) long, and never empties W.
    """
    best_entry, best_move, best_change = -1, 0.0, np.inf
    for mode in range(len(work.strides)):
        others, ridge = work.other_norms[mode], alpha * work.other_squares[mode]
        for entry in range(work.starts[mode], work.starts[mode + 1]):
            if work.factors[entry] == 0.0:
                continue
            weight = work.factors[entry] * others
            move = -weight if abs(weight) <= size * (1 + _ROUNDING) else -np.sign(weight) * size
            if would_empty(work, mode, entry, move):
                continue
            slope = work.gradient[entry] / others - ridge * weight
            change = move * (move * (work.curvature[entry] / others**2 + ridge) - 2 * slope)
            change -= penalty * abs(move)
            if change < best_change:
                best_entry, best_move, best_change = entry, move, change
    return best_entry, best_move, best_change


@step_kernel
def forward_step(work: Workspace, alpha: float, size: float) -> tuple[int, float, float]:
    """The move of ±ε that lowers J most: (entry, move, drop). Drop = 2ε|zᵀr/M − αβŵ| − ε²(zᵀz/M + αβ)."""
    best_entry, best_move, best_drop = -1, 0.0, -np.inf
    for mode in range(len(work.strides)):
        inverse, ridge = 1 / work.other_norms[mode], alpha * work.other_squares[mode]
        pull = ridge * work.other_norms[mode]
        for entry in range(work.starts[mode], work.starts[mode + 1]):
            slope = work.gradient[entry] * inverse - pull * work.factors[entry]
            drop = size * (2 * abs(slope) - size * (work.curvature[entry] * inverse**2 + ridge))
            # An entry whose features are all constant has nothing to learn from.
            if drop > best_drop and work.curvature[entry] > 0:
                move = size if slope > 0 else -size
                if not would_empty(work, mode, entry, move):
                    best_entry, best_move, best_drop = entry, move, drop
    return best_entry, best_move, best_drop


@step_kernel
def list_fibres(work: Workspace, moved: int, free: int) -> int:
    """List every combination of active entries in the modes other than `moved` and `free`."""
    offsets, weights = work.fibre_offsets, work.fibre_weights
    offsets[0], weights[0], count = 0, 1.0, 1
    for mode in range(len(work.strides)):
        if mode in (moved, free):
            continue
        first, active = work.starts[mode], 0
        for entry in range(first, work.starts[mode + 1]):
            active += work.factors[entry] != 0.0
        # Filled from the back, so that the list so far is overwritten last.
        block = active
        for entry in range(work.starts[mode + 1] - 1, first - 1, -1):
            if work.factors[entry] != 0.0:
                block -= 1
                for fibre in range(count):
                    offsets[block * count + fibre] = offsets[fibre] + work.offsets[entry]
                    weights[block * count + fibre] = weights[fibre] * work.factors[entry]
        count *= active
    return count


@inner_kernel
def add_feature(design: Design, feature: int, weight: float, target: np.ndarray) -> None:
    """target += weight × the standardised feature."""
    if design.scale[feature] == 0:
        return
    factor = target.dtype.type(weight * design.scale[feature])
    fibre, subject_scale, mean = design.data[design.rows[feature]], design.subject_scale, design.mean[feature]
    for subject in range(len(target)):
        target[subject] += factor * (target.dtype.type(fibre[subject]) * subject_scale[subject] - mean)


@inner_kernel
def add_last_feature(design: Design, feature: int, weight: float, work: Workspace, entry: int) -> None:
    """`add_feature` to an entry's z, and in the same sweep take the training means zᵀr/M and zᵀz/M."""
    row, residual, training = work.contractions[entry], work.weighted_residual, work.training
    real, subject_scale, mean = row.dtype.type, design.subject_scale, design.mean[feature]
    fibre, factor = design.data[design.rows[feature]], real(weight * design.scale[feature])
    gradient = curvature = real(0)
    for subject in range(len(row)):
        value = row[subject] + factor * (real(fibre[subject]) * subject_scale[subject] - mean)
        row[subject] = value
        gradient += value * residual[subject]
        curvature += value * value * training[subject]
    work.gradient[entry], work.curvature[entry] = gradient, curvature


@step_kernel
def update_gradients(work: Workspace, mode: int) -> None:
    """zᵀr/M of the entries of a mode whose z did not change."""
    residual = work.weighted_residual
    for entry in range(work.starts[mode], work.starts[mode + 1]):
        row, gradient = work.contractions[entry], residual.dtype.type(0)
        for subject in range(len(row)):
            gradient += row[subject] * residual[subject]
        work.gradient[entry] = gradient


@step_kernel
def update_contractions(
    design: Design, work: Workspace, free: int, moved: int, origin: int, by: float
) -> None:
    """Z of mode `free` += `by` × the slice of X at feature `origin`, contracted over the remaining modes."""
    count = list_fibres(work, moved, free)
    for entry in range(work.starts[free], work.starts[free + 1]):
        first = origin + work.offsets[entry]
        for fibre in range(count - 1):
            feature = first + work.fibre_offsets[fibre]
            add_feature(design, feature, by * work.fibre_weights[fibre], work.contractions[entry])
        last = count - 1
        add_last_feature(design, first + work.fibre_offsets[last], by * work.fibre_weights[last], work, entry)


@step_kernel
def remove_covariates(work: Workspace) -> None:
    """Take from the residual what the intercept and the confounds explain of it in the training subjects."""
    residual = work.residual
    for covariate in range(len(work.basis)):
        direction, explained = work.basis[covariate], 0.0
        for subject in range(len(residual)):
            explained += direction[subject] * work.training[subject] * residual[subject]
        for subject in range(len(residual)):
            residual[subject] -= explained * direction[subject]


@step_kernel
def update_residual(work: Workspace, entry: int, by: float) -> float:
    """r −= `by` × z, less the part of z that the covariates explain. Returns the validation error."""
    row, residual = work.contractions[entry], work.residual
    for subject in range(len(row)):
        residual[subject] -= by * row[subject]
    remove_covariates(work)
    error = 0.0
    for subject in range(len(row)):
        work.weighted_residual[subject] = residual[subject] * work.training[subject]
        error += work.validation[subject] * residual[subject] ** 2
    return error


@step_kernel
def take_step(design: Design, work: Workspace, entry: int, move: float) -> float:
    """Add `move` to one entry of ŵ and bring the caches up to date. Returns the validation error."""
    moved = 0
    while entry >= work.starts[moved + 1]:
        moved += 1
    by = move / work.other_norms[moved]
    if abs(work.factors[entry] + by) <= _ROUNDING * abs(by):
        by = -work.factors[entry]
    work.factors[entry] += by
    error = update_residual(work, entry, by)
    for mode in range(len(work.strides)):
        if mode != moved:
            update_contractions(design, work, mode, moved, work.offsets[entry], by)
    update_gradients(work, moved)
    return error


@kernel
def initial_step(design: Design, work: Workspace, record: PathRecord, feature: int, move: float) -> None:
    """Start the path at W = `move` on one feature and zero elsewhere."""
    first = work.starts[0]
    work.contractions[first] = 0.0
    add_feature(design, feature, 1.0, work.contractions[first])
    record.errors[0] = update_residual(work, first, move)
    for mode in range(len(work.strides)):
        own = feature // work.strides[mode] % design.shape[mode] * work.strides[mode]
        for entry in range(work.starts[mode], work.starts[mode + 1]):
            work.factors[entry] = (move if mode == 0 else 1.0) if work.offsets[entry] == own else 0.0
            row, neighbour = work.contractions[entry], feature - own + work.offsets[entry]
            for subject in range(len(row)):
                row[subject] = 0.0
            add_last_feature(design, neighbour, 1.0 if mode == 0 else move, work, entry)
    record.entries[0] = feature // work.strides[0]
    record.values[0], record.norms[0] = move, update_norms(work)


@kernel
def extend_path(
    design: Design, work: Workspace, record: PathRecord, rule: Rule, length: int, until: float
) -> int:
    """Add points while λ stays above `until` and the record has room. Returns the new length."""
    while length < len(record.lambdas):
        penalty = record.lambdas[length - 1]
        size = max(rule.epsilon, rule.growth * record.norms[length - 1])
        tolerance = rule.xi * (size / rule.epsilon) ** 2
        entry, move, change = backward_step(work, rule.alpha, size, penalty)
        if change > -tolerance:
            entry, move, drop = forward_step(work, rule.alpha, size)
            penalty = min(penalty, (drop - tolerance) / size)
        if penalty <= until:
            break
        record.errors[length] = take_step(design, work, entry, move)
        record.entries[length], record.values[length] = work.places[entry], work.factors[entry]
        record.lambdas[length], record.norms[length] = penalty, update_norms(work)
        length += 1
    return length
