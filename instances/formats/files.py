"""Loading an instance from a file, whose content shows its format, and saving one."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from kstage.instances.errors import InputError, LimitError, warn_of_input, within
from kstage.instances.formats import edge_lists, graphs, ufl
from kstage.instances.formats.graphs import METIS_CODE, FileGraph
from kstage.instances.formats.lines import Line, first_line, is_integer, read_lines
from kstage.instances.formats.native import dumps, loads
from kstage.instances.formats.steiner import STP_MAGIC, read_stp, read_vienna
from kstage.instances.formats.text import plain_stem, read_text
from kstage.instances.instance import Instance
from kstage.instances.support.output import check_ending, write_atomically
from kstage.instances.support.values import as_choice

if TYPE_CHECKING:
    import networkx as nx

#: Each reader takes the text, and the name for an instance that has none.
READERS: dict[str, Callable[[str, str], Instance | FileGraph]] = {
    "kstage": loads,
    "stp": read_stp,
    "vienna": read_vienna,
    "orlib": ufl.read_orlib,
    "holmberg": ufl.read_holmberg,
    "avella": ufl.read_avella,
    "ufllib": ufl.read_ufllib,
    "dimacs": graphs.read_dimacs,
    "metis": graphs.read_metis,
    "mtx": graphs.read_matrix_market,
    "matrix": graphs.read_adjacency_matrix,
    "edges": edge_lists.read_edges,
    "counted-edges": edge_lists.read_counted_edges,
}
#: The formats that name no problem. Their readers give a `FileGraph`.
_GRAPH_FORMATS = ("mtx", "matrix", "edges", "counted-edges")
#: Symmetry or numbered rows do not arise by chance, so a file in one of these is no edge list.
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

_JSON = re.compile(r"(?:\s++|(?://|#).*+)*+(?:[{\[]|/\*)")
#: A file is likelier METIS than not if this share of its first words could be vertices.
_VERTEX_SHARE = 0.75
_WORDS_SAMPLED = 200


def load(path: str | Path, format: str | None = None) -> Instance:
    """Read an instance from a file.

    Parameters
    ----------
    path : str or Path
        A file or a pipe. It may be packed with gzip, bzip2 or xz.
    format : str, optional
        "kstage", "stp", "vienna", "orlib", "holmberg", "avella", "ufllib", "dimacs", "metis",
        "mtx", "matrix", "edges" or "counted-edges". By default the content tells.

    Returns
    -------
    Instance
        It has one stage, unless the file has scenarios.

    Raises
    ------
    InputError
        If the file cannot be read, has a fault, or could be in two formats.

    Warns
    -----
    InputWarning
        If the file is read, but not quite as written.

    Examples
    --------
    >>> _ = Path("triangle.txt").write_text("a b\\nb c\\nc a\\n")
    >>> load("triangle.txt").problem.clients
    [('a', 'b'), ('b', 'c'), ('c', 'a')]
    """
    if format is not None:
        as_choice(format, "format", READERS)
    text = read_text(path)
    with within(path):
        _, content = _content(text, plain_stem(path), format)
        return content.as_instance() if isinstance(content, FileGraph) else content


def load_graph(path: str | Path, format: str | None = None) -> nx.Graph:
    """Read an edge list or a matrix as a graph, which `lift` can turn into any problem.

    Parameters
    ----------
    path : str or Path
        A file or a pipe. It may be packed with gzip, bzip2 or xz.
    format : str, optional
        "edges", "counted-edges", "mtx" or "matrix". By default the content tells.

    Returns
    -------
    networkx.Graph
        The file's costs are its `weight` attributes. Of parallel edges, the cheapest is kept.

    Raises
    ------
    InputError
        If the file cannot be read, has a fault, could be in two formats, or is in another one.

    Examples
    --------
    >>> _ = Path("roads.csv").write_text("from,to,cost\\na,b,2.5\\n")
    >>> list(load_graph("roads.csv").edges(data="weight"))
    [('a', 'b', 2.5)]
    """
    if format is not None:
        as_choice(format, "format", _GRAPH_FORMATS)
    text = read_text(path)
    with within(path):
        format, graph = _content(text, plain_stem(path), format)
        if not isinstance(graph, FileGraph):
            raise InputError(f"this is a {format} file, which states its own problem")
        graph.warn_of_loops()
        return graph.as_networkx()


def save(instance: Instance, path: str | Path) -> None:
    """Write an instance in kstage's own format. A failure leaves an earlier file whole.

    Parameters
    ----------
    instance : Instance
        What to write.
    path : str or Path
        Where to write it. A name that ends in .gz, .bz2 or .xz has it packed.

    Raises
    ------
    InputError
        If the file cannot be written, its ending names another format than JSON, or the problem
        has no file format.

    Examples
    --------
    >>> from kstage.instances import generate
    >>> save(generate("vertex-cover"), "cover.json")
    >>> load("cover.json") == generate("vertex-cover")
    True
    """
    check_ending(path, "an instance", ".json")
    write_atomically(path, dumps(instance))


class _Reading(NamedTuple):
    """What one format makes of a text. Its warnings wait until it is chosen."""

    format: str
    content: Instance | FileGraph
    warnings: list[str]


def _content(text: str, name: str, format: str | None) -> tuple[str, Instance | FileGraph]:
    """The given `format`, or else the one that `text` fits, and what its reader makes of it."""
    formats = [format] if format else candidates(text)
    if format or (len(formats) == 1 and formats != ["orlib"]):  # orlib has two lookalikes
        return formats[0], READERS[formats[0]](text, name)
    reading = _only_reading(text, name, formats)
    for message in reading.warnings:
        warn_of_input(message)
    return reading.format, reading.content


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
        content = READERS[format](text, name)
    return _Reading(format, content, [str(warning.message) for warning in caught])


def candidates(text: str) -> list[str]:
    """The formats that `text` may be in, the likeliest first.

    A format with a mark of its own comes alone. Several mean that the file starts with numbers.
    """
    if _JSON.match(text):
        return ["kstage"]
    if graphs.find_banner(text):
        return ["mtx"]
    lines = read_lines(text, in_pieces=True)
    header = next(lines, None)
    if header and is_integer(header.keyword) and all(map(is_integer, header.words[1:2])):
        return _starting_with_counts(header, list(islice(lines, _WORDS_SAMPLED)))
    marked = _marked_format(header) if header else None
    if marked and marked != "dimacs":
        return [marked]
    try:  # `p q` and `e f` start edge lists as well as DIMACS files
        graph = edge_lists.read_edges(text, "")
    except InputError as error:
        if marked:
            return [marked]
        if isinstance(error, LimitError):
            raise
        raise _unknown(text, f"; as an edge list, {error}") from None
    if (doubt := edge_lists.doubt_about_first_line(text, graph)) is None:
        return ["edges"]
    if marked:
        return [marked]
    raise InputError(doubt) if len(graph.edges) > 1 else _unknown(text, "")


def _marked_format(header: Line) -> str | None:
    if header.keyword in (STP_MAGIC, "section"):
        return "stp"
    if header.keyword == "general" and len(header.words) == 1:
        return "vienna"
    if header.keyword in ("p", "e"):
        return "dimacs"
    return "ufllib" if header.keyword.startswith("file:") else None


def _unknown(text: str, more: str) -> InputError:
    error = first_line(read_lines(text, in_pieces=True)).unexpected(
        "the start of a kstage, STP or other instance file (tables are for `kstage import`)"
    )
    return InputError(f"{error}{more}")


def _starting_with_counts(header: Line, below: list[Line]) -> list[str]:
    if len(header.words) == 1:
        is_matrix = bool(below) and 1 < len(below[0].words) == int(header.keyword)
        return ["matrix", "orlib"] if is_matrix else ["orlib", "matrix"]
    formats = _benchmark_formats(header, below)
    if set(header.words) <= {"0", "1"}:
        formats.insert(0 if len(header.words) > 4 else len(formats), "matrix")
    # A line alone, such as a solution or the header of a file that was cut, is no edge list.
    if below and below[0].keyword not in ("capacity", "eof"):
        formats.append("edges")
        if len(header.words) == 2 or header.words[0] == header.words[1]:
            formats.append("counted-edges")
    return formats


def _benchmark_formats(header: Line, below: list[Line]) -> list[str]:
    code = header.words[2] if len(header.words) > 2 else ""
    if len(header.words) > 4 or (code and not METIS_CODE.fullmatch(code)):
        return ["orlib"]
    if "1" in code:
        return ["metis", "orlib"]
    sample = list(islice(chain.from_iterable(line.words for line in below), _WORDS_SAMPLED))
    vertices = sum(is_integer(word) and 1 <= int(word) <= int(header.keyword) for word in sample)
    facility_formats = ["ufllib", "orlib"] if code else ["orlib"]
    if vertices >= _VERTEX_SHARE * len(sample):
        return ["metis", *facility_formats]
    return [*facility_formats, "metis"]
