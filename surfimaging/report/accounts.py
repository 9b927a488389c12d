"""Each core pathway in sentences: what, where, which direction, how large and how sure."""

from dataclasses import dataclass

import numpy as np

from surfimaging.atlas.blobs import describe_blob
from surfimaging.atlas.pathways import pathway_weights
from surfimaging.atlas.space import ConnectomeSpace, VolumeSpace
from surfimaging.report.core_wording import allowed_for, positive_class
from surfimaging.report.pathway_parts import count_edges, region_chances, region_sets, searched
from surfimaging.report.wording import (
    counted,
    decimal,
    listed,
    millilitres,
    p_equals,
    point,
)
from surfimaging.results import CorePathwayResult, Estimate, Results

MOST_NAMED = 5  # regions of a set, in a sentence
LIKELY, SURE = 0.5, 0.8  # probabilities of belonging
RECURRENT = 0.5  # share of the training folds


@dataclass(frozen=True)
class Account:
    """What is said of one core pathway."""

    number: int
    title: str  # where it lies
    extent: str  # "6 edges", or "12 ml"
    trend: str  # "higher connectivity, lower MoCA"
    kind: str  # "focal", or "peak of a diffuse signal"
    effect: str  # "+1.8 per SD (1.2 to 2.4)"
    doubt: str  # in a few words, why it is not confirmed; empty if it is
    recurrence: str  # "4 of 5 folds"
    finding: str  # what, where, which direction and how large
    certainty: str

    @property
    def confirmed(self) -> bool:
        return not self.doubt


def accounts(results: Results) -> list[Account]:
    return [_account(results, core) for core in results.core_pathways]


def _account(results: Results, core: CorePathwayResult) -> Account:
    space, rises = results.space, core.pathway.sign > 0
    if isinstance(space, ConnectomeSpace):
        title, extent, subject = _edges(results, space, core)
        cause, amount = "higher connectivity", "connectivity"
    else:
        title, extent, subject = _blob(results, space, core)
        cause, amount = (
            ("more damage", "damage") if results.settings.lesions else ("higher intensity", "intensity")
        )
    way = "higher" if rises else "lower"
    outcome = f"{way} chance of {positive_class(results)}" if results.classes else f"{way} {results.target}"
    allowed = allowed_for(results)
    allowing = f", allowing for {listed(allowed)}" if allowed else ""
    doubt, check = _doubt(core)
    settled, belonging = _belonging(results, core)
    doubt = doubt or ("" if settled else "held-out, but its place is unsure")
    effect, size = "no effect can be given", ", but it rests on one person or group"
    if core.effect:
        value, lower, upper = _effect_numbers(results, core.effect)
        effect = f"{value}{' points' * bool(results.classes)} per SD ({lower} to {upper})"
        size = (
            f": {value}{' percentage points' * bool(results.classes)} (95% interval {lower} to {upper}) "
            f"for each standard deviation of {amount}{allowing}"
        )
    verb = f"{'may go' if doubt else 'goes'} with{' a' * bool(results.classes)}"
    folds = results.settings.folds * results.settings.repeats
    recurrence = f"{round(core.recurrence * folds)} of {folds}"
    again = f"{recurrence} training folds" if core.recurrence else "No training fold"
    return Account(
        number=core.number,
        title=title,
        extent=extent,
        trend=f"{cause}, {outcome}",
        kind="focal" if core.pathway.focal else "peak of a diffuse signal",
        effect=effect,
        doubt=doubt,
        recurrence=f"{recurrence} folds",
        finding=f"{subject} {verb} {outcome}{size}.",
        certainty=f"{_kind_sentence(core)} {again} found it again. {check}{belonging}",
    )


def _kind_sentence(core: CorePathwayResult) -> str:
    chance = f"p {p_equals(core.pathway.p_value)}, corrected for the whole search"
    if core.pathway.focal:
        return f"It is focal, standing out of the background ({chance})."
    return f"It is a peak of a diffuse signal: beyond chance ({chance}), but other places carry signal too."


def _doubt(core: CorePathwayResult) -> tuple[str, str]:
    """Why it is not confirmed, in a few words or none, and a sentence on how it was checked."""
    if not core.effect:
        return "not checked", "Other people could not check it."
    if not core.held_out:
        return (
            "in-sample, so optimistic",
            "The effect could be measured only in the people who chose it, which flatters it.",
        )
    if min(core.pathway.sign * core.effect.lower, core.pathway.sign * core.effect.upper) <= 0:
        return (
            "not confirmed in held-out people",
            "People left out of the search, in whom the effect was measured, do not confirm it.",
        )
    if core.recurrence < RECURRENT:
        return (
            "held-out, but seldom found again",
            "The effect was measured only in the people left out of those searches.",
        )
    return "", "The effect was measured in people left out of the search."


def _belonging(results: Results, core: CorePathwayResult) -> tuple[bool, str]:
    """Whether the place is settled, and a sentence with its leading space on the parts that are unsure."""
    if isinstance(results.space, VolumeSpace):
        surest = (core.pathway.probability_map() * searched(results)).max()
        if surest >= LIKELY:
            return True, ""
        return (
            False,
            f" Its place is not settled: no voxel has a probability of belonging above {decimal(surest)}.",
        )
    chances, sets = region_chances(core), region_sets(core)
    unsure = [row for row in np.hstack(sets) if chances[row] < SURE]
    names = _some([f"{results.space.atlas.labels[row]} ({decimal(chances[row])})" for row in unsure])
    if min(chances[rows].max() for rows in sets) < LIKELY:
        return False, f" Its regions are not settled, with low probabilities of belonging for {names}."
    return True, f" The probability of belonging is lower for {names}." if unsure else ""


def _some(regions: list[str]) -> str:
    if len(regions) <= MOST_NAMED:
        return listed(regions)
    return listed([*regions[: MOST_NAMED - 1], f"{len(regions) - MOST_NAMED + 1} other regions"])


def _effect_numbers(results: Results, effect: Estimate) -> list[str]:
    """Signed, with the places that give the interval two significant digits."""
    numbers = np.array([effect.value, effect.lower, effect.upper]) * (100 if results.classes else 1)
    largest = np.abs(numbers[np.isfinite(numbers)]).max(initial=0) or 1.0
    places = max(0, 1 - int(np.floor(np.log10(largest))))
    return [("+" if round(number, places) > 0 else "") + decimal(number, places) for number in numbers]


def _views_of(space: ConnectomeSpace, core: CorePathwayResult) -> list[str]:
    return [space.views[view] for view in np.flatnonzero(core.pathway.factors[2])] if space.views else []


def _edges(results: Results, space: ConnectomeSpace, core: CorePathwayResult) -> tuple[str, str, str]:
    sets = [[space.atlas.labels[row] for row in rows] for rows in region_sets(core)]
    title = " ↔ ".join(
        ", ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more" for names in sets
    )
    first, second = map(_some, sets)
    extent = counted(
        count_edges(pathway_weights(space, (1.0, core.pathway.factors), searched(results))), "edge"
    )
    if views := _views_of(space, core):
        extent += f" in {listed(views)}"
    return title, extent, f"Higher connectivity of {first} with {second} ({extent})"


def _blob(results: Results, space: VolumeSpace, core: CorePathwayResult) -> tuple[str, str, str]:
    blob = describe_blob(space, core.pathway, searched(results))
    peak = f"{'MNI ' if space.in_mni else ''}{point(blob.peak)} mm"
    extent = f"{millilitres(blob.volume_ml)} around {peak}"
    details = (
        extent if core.n_lesioned is None else f"{extent}, damaged in {counted(core.n_lesioned, 'scan')}"
    )
    place = f"{blob.where} ({details})" if blob.where else f"in {details}"
    return (
        blob.place or f"Around {peak}",
        extent,
        f"{'Damage' if results.settings.lesions else 'Higher intensity'} {place}",
    )
