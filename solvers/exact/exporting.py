"""The extensive form, or a two-stage program, as files for other solvers."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from kstage.instances import InputError, Instance
from kstage.instances.instance import as_instance
from kstage.instances.support.output import atomic_path
from kstage.instances.support.values import brief
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.priced_tree import PricedTree

#: How a comment line starts in each format.
_COMMENT = {".mps": "*", ".lp": "\\"}
#: Some readers refuse long lines, so a name is cut after this many characters.
_LONGEST_NAME = 200


def export(instance: Instance, path: str | Path) -> None:
    """Write the scenario-tree MIP for another solver.

    The objective is in the instance's own units. The binary ``x3_7`` is the purchase of element 7
    at tree node 3, and ``y3_1`` is a continuous variable of leaf 3. Comments at the top of the file
    are the legend: they name each node and each element.

    Parameters
    ----------
    instance : Instance
        What to write.
    path : str or Path
        The file. Its extension, .mps, .lp or .smps, chooses the format. SMPS keeps the scenarios
        of a two-stage instance apart. NAME.smps lists NAME.cor, NAME.tim and NAME.sto, which are
        written beside it, and in which node 1 stands for every leaf.

    Raises
    ------
    InputError
        If the extension is another, or the file cannot be written.
    NotApplicableError
        If SMPS is asked for, and the instance has other than two stages or a problem of your own.
    LimitError
        If the model has more variables than KSTAGE_MAX_VARIABLES allows.

    Examples
    --------
    >>> import tempfile
    >>> from kstage.instances import Instance, Node, VertexCover
    >>> instance = Instance(VertexCover({"a": 2, "b": 3}, [("a", "b")]), Node(clients=[("a", "b")]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export(instance, f"{folder}/model.mps")
    ...     '* element 1: "vertex b"' in Path(folder, "model.mps").read_text()
    True
    """
    from kstage.solvers.exact.extensive import Model

    as_instance(instance)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the path of a file to write, not {brief(path)}")
    suffix = Path(path).suffix.lower()
    if suffix == ".smps":
        _write_smps(instance, Path(path))
        return
    if suffix not in _COMMENT:
        raise InputError(f"{path}: end the name in .mps or .lp, or for two stages in .smps")
    model = Model(PricedTree.of(instance), Clock())
    with atomic_path(path) as temporary:
        (model.lp.writeMPS if suffix == ".mps" else model.lp.writeLP)(str(temporary))
        _add_comments(temporary, _COMMENT[suffix], _legend(instance))


def _write_smps(instance: Instance, path: Path) -> None:
    """No file takes its name before all four are written."""
    from kstage.solvers.exact.smps import TwoStageProgram

    if len(path.name.split()) > 1:
        raise InputError(f"{path}: readers of SMPS end a file's name at a space; leave it out")
    program = TwoStageProgram(instance)
    parts: dict[Path, Iterable[str]] = {
        path.with_suffix(".cor"): chain((f"* {x}" for x in _legend(instance)), program.core()),
        path.with_suffix(".tim"): program.time(),
        path.with_suffix(".sto"): program.scenarios(),
    }
    with ExitStack() as written:
        for file, lines in ({path: [part.name for part in parts]} | parts).items():
            with written.enter_context(atomic_path(file)).open("w", encoding="utf-8") as stream:
                stream.writelines(f"{line}\n" for line in lines)


def _legend(instance: Instance) -> Iterator[str]:
    tree, problem = instance.tree, instance.problem
    yield "xN_E is 1 if element E is bought at node N. yN_I is a continuous variable of leaf N."
    for node in range(len(tree)):
        parent = f"child of node {tree.parent[node]}" if node else "the root"
        name = f", {_quoted(tree.names[node])}" if node in tree.names else ""
        yield f"node {node}: stage {tree.depth[node] + 1}, {parent}{name}"
    for element in range(len(problem.costs)):
        yield f"element {element}: {_quoted(problem.describe(element).replace(' – ', ' - '))}"


def _quoted(name: object) -> str:
    """In ASCII and on one line, whatever the name holds."""
    text = json.dumps(str(name))
    return text if len(text) <= _LONGEST_NAME else text[:_LONGEST_NAME] + "..."


def _add_comments(file: Path, marker: str, lines: Iterable[str]) -> None:
    """Put `lines` after the first line, in which PuLP looks for the objective's sense."""
    first, _, rest = file.read_bytes().partition(b"\n")
    comments = "".join(f"{marker} {line}\n" for line in lines)
    file.write_bytes(b"".join((first, b"\n", comments.encode(), rest)))
