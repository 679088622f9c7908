"""Loading an instance from a file in any format, and saving one."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from kstage.instances.errors import InputError, within
from kstage.instances.formats.detection import GRAPH_READERS, READERS, format_of, read_unnamed
from kstage.instances.formats.native import dumps
from kstage.instances.formats.text import plain_stem, read_text
from kstage.instances.instance import Instance
from kstage.instances.support.output import check_ending, write_atomically
from kstage.instances.support.values import as_choice

if TYPE_CHECKING:
    import networkx as nx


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
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "triangle.txt")
    ...     _ = path.write_text("a b\\nb c\\nc a\\n")
    ...     load(path).problem.clients
    [('a', 'b'), ('b', 'c'), ('c', 'a')]
    """
    if format is not None:
        as_choice(format, "format", READERS)
    text = read_text(path)
    with within(path):
        name = plain_stem(path)
        return READERS[format](text, name) if format else read_unnamed(text, name)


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
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "roads.csv")
    ...     _ = path.write_text("from,to,cost\\na,b,2.5\\n")
    ...     list(load_graph(path).edges(data="weight"))
    [('a', 'b', 2.5)]
    """
    if format is not None:
        as_choice(format, "format", GRAPH_READERS)
    text = read_text(path)
    with within(path):
        format = format or format_of(text)
        if format not in GRAPH_READERS:
            raise InputError(f"this is a {format} file, which states its own problem")
        graph = GRAPH_READERS[format](text)
        graph.warn_of_loops()
        return graph.as_networkx(plain_stem(path))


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
    >>> import tempfile
    >>> from kstage.instances import Instance, Node, SteinerTree
    >>> instance = Instance(SteinerTree("r", [("r", "a", 2)]), Node(clients=["a"]), "one")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(instance, f"{folder}/one.json")
    ...     load(f"{folder}/one.json") == instance
    True
    """
    check_ending(path, "an instance", ".json")
    write_atomically(path, dumps(instance))
