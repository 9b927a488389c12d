"""GraphML, as NetworkX and igraph write it for PyNets, ndmg and Connectome Mapper."""

from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import read_bytes
from surfimaging.formats.interface import Format
from surfimaging.formats.limits import MAX_CELLS, MAX_REGIONS, MAX_TEXT_BYTES, require_within
from surfimaging.formats.raw_matrix import Graph, is_counting, label_number
from surfimaging.formats.safe_xml import elements, has_root

NAME_ATTRIBUTES = ("dn_name", "name", "label", "id")
Attributes = dict[str, str]


def read(path: Path) -> Graph:
    titles: Attributes = {}
    defaults: Attributes = {}
    nodes: dict[str, Attributes] = {}
    edges: list[tuple[str, str, Attributes]] = []
    n_graphs = 0
    for element in elements(read_bytes(path, MAX_TEXT_BYTES), path):
        if element.tag == "key":
            title = titles[element.attrib["id"]] = element.get("attr.name", element.attrib["id"])
            if (default := element.findtext("default")) and element.get("for") == "edge":
                defaults[title] = default
        elif element.tag == "node":
            nodes[element.attrib["id"]] = _attributes(element, titles)
            require_within(MAX_REGIONS, len(nodes), "regions", path)
        elif element.tag == "edge":
            edges.append((element.attrib["source"], element.attrib["target"], _attributes(element, titles)))
            element.clear()
        n_graphs += element.tag == "graph"
    if n_graphs != 1 or not nodes:
        raise InputError(f"{path} holds no graph with nodes, or several. Save one graph a file.")
    for start, end, _ in edges:
        if start not in nodes or end not in nodes:
            raise InputError(f"{path} has an edge from {start} to {end}, but does not list both as nodes.")
    names = _names(nodes)
    return Graph(
        nodes={name: node for node, name in names.items()},
        starts=[names[start] for start, _, _ in edges],
        ends=[names[end] for _, end, _ in edges],
        measures=_measures([attributes for _, _, attributes in edges], defaults, path),
    )


def _attributes(element: Element, titles: Attributes) -> Attributes:
    return {titles[data.attrib["key"]]: (data.text or "").strip() for data in element.findall("data")}


def _names(nodes: dict[str, Attributes]) -> Attributes:
    """What each node is called, in the order of the nodes' numbers if they have any."""
    ids = list(nodes)
    if all(label_number(node) is not None for node in ids):
        ids.sort(key=lambda node: label_number(node) or 0)
    for attribute in NAME_ATTRIBUTES:
        names = [nodes[node].get(attribute, "") for node in ids]
        if all(names) and len(set(names)) == len(ids):
            return dict(zip(ids, names, strict=True))
    if is_counting(ids) and label_number(ids[0]) is None:  # igraph's n0, n1, …
        return {node: str(row) for row, node in enumerate(ids, start=1)}
    return {node: node for node in ids}


def _measures(edges: list[Attributes], defaults: Attributes, path: Path) -> dict[str, np.ndarray]:
    titles = dict.fromkeys([*defaults, *(title for attributes in edges for title in attributes)])
    require_within(MAX_CELLS, len(titles) * len(edges), "cells", path)
    measures = {}
    for title in titles:
        texts = [attributes.get(title) or defaults.get(title, "nan") for attributes in edges]
        with suppress(ValueError):  # text is no measure
            measures[title] = np.array(texts, dtype=float)
    if ("weight" in titles and "weight" not in measures) or (titles and not measures):
        raise InputError(f"{path}: the weights of some edges are not numbers. Export it again.")
    return measures


FORMAT = Format("a GraphML file", has_root(b"graphml"), graph=read)
