"""The reader of each format, and the choice among those that can read the same text."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

from kstage.instances.errors import InputError, LimitError
from kstage.instances.formats import edge_lists, matrices, ufl
from kstage.instances.formats.detect import candidates
from kstage.instances.formats.dimacs import read_dimacs
from kstage.instances.formats.graphs import FileGraph
from kstage.instances.formats.metis import read_metis
from kstage.instances.formats.native import loads
from kstage.instances.formats.places import warn
from kstage.instances.formats.stp import read_stp
from kstage.instances.formats.vienna import read_vienna
from kstage.instances.instance import Instance

#: Each reader takes the text, and the name for an instance that has none.
READERS: dict[str, Callable[[str, str], Instance]] = {
    "kstage": loads,
    "stp": read_stp,
    "vienna": read_vienna,
    "orlib": ufl.read_orlib,
    "holmberg": ufl.read_holmberg,
    "avella": ufl.read_avella,
    "ufllib": ufl.read_ufllib,
    "dimacs": read_dimacs,
    "metis": read_metis,
    "mtx": matrices.read_matrix_market,
    "matrix": matrices.read_adjacency,
    "edges": edge_lists.read_edges,
    "counted-edges": edge_lists.read_counted_edges,
}
#: The formats that hold a graph and name no problem.
GRAPH_READERS: dict[str, Callable[[str], FileGraph]] = {
    "mtx": matrices.matrix_market_graph,
    "matrix": matrices.adjacency_graph,
    "edges": edge_lists.edges_graph,
    "counted-edges": edge_lists.counted_edges_graph,
}
#: Symmetry or numbered rows do not arise by chance, so a file that has them is no edge list.
_SELF_CHECKING = ("metis", "ufllib", "matrix")
_EDGE_LISTS = ("edges", "counted-edges")
_MEANINGS = {
    "orlib": "facility location, OR-Library",
    "holmberg": "facility location, with a row of costs for each facility",
    "avella": "facility location, with the demands first and costs for one unit",
    "ufllib": "facility location, UflLib",
    "metis": "a METIS graph",
    "matrix": "an adjacency matrix",
    "edges": "an edge list",
    "counted-edges": "an edge list below the counts of vertices and edges",
}


class _Reading(NamedTuple):
    """What one format makes of a text. Its warnings wait until it is chosen."""

    format: str
    content: Instance | FileGraph
    warnings: list[str]


def read_unnamed(text: str, name: str) -> Instance:
    """Read `text` in the one format that it fits."""
    formats = candidates(text)
    if len(formats) == 1 and formats != ["orlib"]:
        return READERS[formats[0]](text, name)
    reading = _only_reading(text, name, formats)
    for message in reading.warnings:
        warn(message)
    if isinstance(reading.content, FileGraph):
        return reading.content.as_instance(name)
    return reading.content


def format_of(text: str) -> str:
    """The one format that `text` fits."""
    formats = candidates(text)
    return formats[0] if len(formats) == 1 else _only_reading(text, "", formats).format


def _only_reading(text: str, name: str, formats: list[str]) -> _Reading:
    """Read `text` in each of `formats`, and refuse it unless exactly one reading stands."""
    readings: dict[str, _Reading] = {}
    errors: dict[str, InputError] = {}
    is_checked = False
    for format in formats:
        if is_checked and format in _EDGE_LISTS:
            continue
        try:
            readings[format] = _read(format, text, name)
            is_checked |= format in _SELF_CHECKING
        except InputError as error:
            errors[format] = error
    if is_checked and not ufl.has_orlib_layout(text):
        readings.pop("orlib", None)
    if list(readings) == ["orlib"]:
        readings = _facility_readings(text, name, readings["orlib"])

    if not readings:
        resembled = edge_lists.resembled_format(text) if "edges" in errors else None
        likeliest = resembled if resembled in errors else formats[0]
        if isinstance(errors[likeliest], LimitError):
            raise errors[likeliest]
        raise InputError(f"{errors[likeliest]} (read as {likeliest}; if it is not, give --format)")
    if "edges" in readings and readings.keys() <= set(_EDGE_LISTS):
        graph = readings["edges"].content
        assert isinstance(graph, FileGraph)
        if doubt := edge_lists.doubt_about_first_line(text, graph):
            raise InputError(doubt)
    if len(readings) > 1:
        options = " or ".join(f"--format {format} ({_MEANINGS[format]})" for format in readings)
        raise InputError(f"this can be read in more than one way; give {options}")
    return next(iter(readings.values()))


def _facility_readings(text: str, name: str, orlib: _Reading) -> dict[str, _Reading]:
    """The readings that the lines allow, of a text that has the count of numbers of `orlib`."""
    readings: dict[str, _Reading] = {}
    for format in ufl.layouts_by_lines(text):
        reading = orlib if format == "orlib" else _read(format, text, name)
        if all(reading.content != other.content for other in readings.values()):
            readings[format] = reading
    return readings


def _read(format: str, text: str, name: str) -> _Reading:
    with warnings.catch_warnings(record=True, action="always") as caught:
        is_graph = format in GRAPH_READERS
        content = GRAPH_READERS[format](text) if is_graph else READERS[format](text, name)
    return _Reading(format, content, [str(warning.message) for warning in caught])
