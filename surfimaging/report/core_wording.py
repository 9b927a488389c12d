"""The core pathways in sentences, for the page, the figure and the terminal alike."""

from dataclasses import dataclass

import numpy as np

from surfimaging.atlas.blobs import describe_blob
from surfimaging.atlas.pathways import pathway_weights
from surfimaging.atlas.space import ConnectomeSpace, VolumeSpace
from surfimaging.report.pathway_parts import heaviest, searched
from surfimaging.report.wording import (
    adjustments,
    counted,
    decimal,
    interval,
    listed,
    model_phrase,
    p_equals,
    people,
    percent,
    point,
    ranked_accuracy,
    spelled,
)
from surfimaging.results import CorePathwayResult, Estimate, Results

MOST_NAMED = 5  # regions of a set, in a sentence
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
        certainty=f"{_kind_sentence(core)} {recurrence} training folds found it again. {check}",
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
            "The effect was measured in the few people whom those folds left out.",
        )
    return "", "The effect was measured in people left out of the search."


def _effect_numbers(results: Results, effect: Estimate) -> list[str]:
    """Signed, with the places that give the interval two significant digits."""
    numbers = np.array([effect.value, effect.lower, effect.upper]) * (100 if results.classes else 1)
    largest = np.abs(numbers[np.isfinite(numbers)]).max(initial=0) or 1.0
    places = max(0, 1 - int(np.floor(np.log10(largest))))
    return [("+" if round(number, places) > 0 else "") + decimal(number, places) for number in numbers]


def region_sets(core: CorePathwayResult) -> list[np.ndarray]:
    """The rows at each end of a connectome pathway: the smaller set first, and in each the surest first."""
    sets = []
    for factor, chances in zip(core.pathway.factors[:2], core.pathway.probabilities, strict=False):
        rows = heaviest(factor, len(factor))
        sets.append(rows[np.argsort(-chances[rows].round(2), kind="stable")])
    return sorted(sets, key=len)


def views_of(space: ConnectomeSpace, core: CorePathwayResult) -> list[str]:
    return [space.views[view] for view in np.flatnonzero(core.pathway.factors[2])] if space.views else []


def _edges(results: Results, space: ConnectomeSpace, core: CorePathwayResult) -> tuple[str, str, str]:
    sets = [[space.atlas.labels[row] for row in rows] for rows in region_sets(core)]
    title = " ↔ ".join(
        ", ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more" for names in sets
    )
    first, second = (
        listed(
            names
            if len(names) <= MOST_NAMED
            else [*names[: MOST_NAMED - 1], f"{len(names) - MOST_NAMED + 1} other regions"]
        )
        for names in sets
    )
    extent = counted(_n_edges(pathway_weights(space, (1.0, core.pathway.factors), searched(results))), "edge")
    if views := views_of(space, core):
        extent += f" in {listed(views)}"
    return title, extent, f"Higher connectivity of {first} with {second} ({extent})"


def _blob(results: Results, space: VolumeSpace, core: CorePathwayResult) -> tuple[str, str, str]:
    blob = describe_blob(space, core.pathway, searched(results))
    peak = f"{'MNI ' if space.in_mni else ''}{point(blob.peak)} mm"
    extent = f"{_millilitres(blob.volume_ml)} around {peak}"
    details = (
        extent if core.n_lesioned is None else f"{extent}, damaged in {counted(core.n_lesioned, 'scan')}"
    )
    place = f"{blob.where} ({details})" if blob.where else f"in {details}"
    return (
        blob.place or f"Around {peak}",
        extent,
        f"{'Damage' if results.settings.lesions else 'Higher intensity'} {place}",
    )


def _n_edges(weights: np.ndarray) -> int:
    return int(np.atleast_3d(weights).any(axis=2).sum()) // 2


def _millilitres(volume: float) -> str:
    return f"{volume:.0f} ml" if volume >= 10 else f"{volume:.2g} ml"


def positive_class(results: Results) -> str:
    """A class called 1 or "yes" says nothing without its column."""
    assert results.classes
    label = results.classes[1]
    plain = len(label) > 2 and label.lower() not in ("yes", "true") and any(map(str.isalpha, label))
    return f"“{label}”" if plain else f"{results.target} = {label}"


def background_noun(results: Results) -> str:
    return "lesion size" if results.settings.lesions else "overall intensity"


def allowed_for(results: Results, *, short: bool = False) -> list[str]:
    """What the core model knows besides its pathways."""
    background = [background_noun(results)] if "background" in results.scores else []
    return [*background, *adjustments(results, short=short)]


def headline(results: Results) -> str:
    if count := len(results.core_pathways):
        return f"{spelled(count).capitalize()} core pathway{'s' * (count > 1)}"
    if not results.verdict.supported:
        return "No core pathway was found"
    if _background_may_be_all(results):
        return f"No core pathway: {background_noun(results)} may be all that predicts"
    return "No core pathway: the signal is diffuse"


def _background_may_be_all(results: Results) -> bool:
    beyond = results.comparison("ensemble", "background")
    if beyond is None or beyond.gain.lower > 0:
        return False
    floor = max(
        0.5 if results.classes else 0.0,
        results.accuracy("confounds" if "confounds" in results.scores else "mean").value,
    )
    return results.accuracy("background").lower > floor


def share_sentence(results: Results) -> str:
    """How much of the prediction the core pathways carry, or why there are none."""
    if not results.core_pathways:
        unit = "small set of edges" if isinstance(results.space, ConnectomeSpace) else "one place"
        absent = f"{unit} stands out from chance in these {people(results)}"
        if not results.verdict.supported:
            return f"No {absent}. That does not show that none matters."
        return f"The scans predict {results.target}, but no {absent}. A larger cohort might find some."
    if "core" not in results.scores:
        return ""
    count = len(results.core_pathways)
    subject = f"these {spelled(count)} pathways" if count > 1 else "this pathway"
    core, whole = (round(ranked_accuracy(results, name).value, 2) for name in ("core", "ensemble"))
    known = [each for each in allowed_for(results, short=True) if each != "site"]
    subject = f"Together with {listed(known)}, {subject}" if known else subject.capitalize()
    within = " within sites" * bool(results.within_sites)
    figure = f"{results.measure} {decimal(core)}{within}"
    gives = f"{subject}, {_total_extent(results)}, give{'s' * (count == 1)} {figure}"
    ensemble = f"{model_phrase('ensemble')} reaches"
    if _core_adds_nothing(results):
        gives += f", no better than without {'them' if count > 1 else 'it'}"
    elif not results.classes and core < whole:
        return f"{gives} of the {decimal(whole)} that {ensemble}."
    return f"{gives}; {ensemble} {decimal(whole)}."


def _core_adds_nothing(results: Results) -> bool:
    bases = [
        ranked_accuracy(results, name).value for name in ("background", "confounds") if name in results.scores
    ]
    return ranked_accuracy(results, "core").value <= max([0.5 if results.classes else 0.0, *bases])


def caution(results: Results) -> str:
    """Why the study's core pathways as a whole are leads and not findings, if they are."""
    if not results.core_pathways:
        return ""
    if not results.verdict.supported:
        reason = (
            f"These pathways are unsupported: there is no evidence that the scans predict {results.target}, "
            "and noise gives a core pathway in up to one study in twenty."
        )
    elif "core" in results.scores and _core_adds_nothing(results):
        reason = "Core pathways did not help to predict people left out of the search."
    else:
        return ""
    return f"{reason} Treat them as leads, and not as findings."


def _total_extent(results: Results) -> str:
    space = results.space
    if isinstance(space, VolumeSpace):
        blobs = (describe_blob(space, core.pathway, searched(results)) for core in results.core_pathways)
        return _millilitres(sum(blob.volume_ml for blob in blobs))
    assert results.core_weights is not None
    return f"{_n_edges(results.core_weights):,} of {counted(_n_edges(results.mask), 'edge')}"


def background_sentence(results: Results) -> str:
    """What is predicted without knowing any place, and for volumes what place adds."""
    base = next((name for name in ("background", "confounds") if name in results.scores), None)
    if base is None or (base == "confounds" and (results.within_sites or not results.core_pathways)):
        return ""
    figure = f"{results.measure} {decimal(results.accuracy(base).value)}"
    figure += " with the differences between sites counted in" * bool(results.within_sites)
    if base == "confounds":
        return f"The confounds alone give {figure}."
    others = adjustments(results, short=True)
    company = f"with {listed(others)}" if others else "alone"
    sentence = f"{background_noun(results).capitalize()} {company} gives {figure}."
    gains = [
        f"{_gain(comparison.gain)} {how}"
        for name, how in (("core", "through the core pathways"), ("ensemble", "over the whole brain"))
        if (comparison := results.comparison(name, "background"))
        and (name != "core" or results.core_pathways)
    ]
    return f"{sentence} Place adds {listed(gains)}." if gains else sentence


def _gain(gain: Estimate) -> str:
    return f"{decimal(gain.value)} ({interval(gain)})"


def replication_sentence(results: Results) -> str:
    found, tested, held = (getattr(results.replication, f"n_{what}") for what in ("found", "tested", "held"))
    if not found:
        return "No training fold found a core pathway." if results.core_pathways else ""
    opening = f"Searched on their own, the training folds found {counted(found, 'pathway')}"
    if not tested:
        return f"{opening}, but the test folds are too small to check them."
    of = "" if tested == found else f" of the {tested} that could be checked"
    return f"{opening}, and {held}{of} ({percent(held / tested)}) held in their test folds (p < 0.05)."
