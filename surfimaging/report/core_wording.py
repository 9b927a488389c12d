"""The core pathways together: what they predict, how they held, or why there are none."""

from surfimaging.atlas.blobs import describe_blob
from surfimaging.atlas.space import ConnectomeSpace, VolumeSpace
from surfimaging.report.pathway_parts import count_edges, searched
from surfimaging.report.wording import (
    adjustments,
    chance_level,
    counted,
    decimal,
    interval,
    listed,
    millilitres,
    model_phrase,
    people,
    percent,
    ranked_accuracy,
    spelled,
)
from surfimaging.results import Estimate, Results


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
        chance_level(results),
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
    return ranked_accuracy(results, "core").value <= max([chance_level(results), *bases])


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
        return millilitres(sum(blob.volume_ml for blob in blobs))
    assert results.core_weights is not None
    return f"{count_edges(results.core_weights):,} of {counted(count_edges(results.mask), 'edge')}"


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
    subject = f"{background_noun(results).capitalize()} {company}"
    if results.accuracy(base).value <= chance_level(results):  # place gets no credit for that
        return f"{subject} predicts nothing ({figure})."
    sentence = f"{subject} gives {figure}."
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
    count = f"{held}{of} ({percent(held / tested)})" if held else f"none{of}"
    return f"{opening}, and {count} held in their test folds (p < 0.05)."
