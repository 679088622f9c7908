"""The files in tests/samples, and the instances that they stand for, built without a reader."""

from pathlib import Path

from kstage.instances import FacilityLocation, Instance, Node, SteinerTree, VertexCover, load

FOLDER = Path(__file__).parents[1] / "samples"


def sample_text(name):
    return (FOLDER / name).read_text(encoding="utf-8")


def load_content(folder, content, name="file", format=None):
    """Load text or bytes by way of a file in `folder`."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load(path, format)


def _one_stage(problem, name):
    return Instance(problem, Node(clients=problem.clients), name)


def _facilities(name):
    rows = {"c1": {"f1": 1, "f2": 2}, "c2": {"f1": 3, "f2": 4}, "c3": {"f1": 5, "f2": 0.25}}
    return _one_stage(FacilityLocation({"f1": 10, "f2": 20.5}, rows), name)


def _cover(name, costs=(2, 1.5, 1, 7)):
    return _one_stage(VertexCover(dict(enumerate(costs, 1)), [(1, 2), (2, 4)]), name)


def _leaf(probability, inflation, clients, costs=None):
    return Node(probability=probability, inflation=inflation, clients=clients, costs=costs)


_BOOM = Node(
    name="boom",
    probability=0.6,
    inflation=2,
    children=[_leaf(0.5, 3, ["1"]), _leaf(0.5, 1.5, ["Genève"], [1, 1, 1, 0.5])],
)
SAMPLES = {
    "steiner.stp": Instance(
        SteinerTree(3, [(1, 2, 3), (2, 3, 1.5), (2, 4, 2), (1, 4, 10)]),
        Node(clients=[1, 3, 4]),
        "Zürich – Süd",
    ),
    "two-stage.stp": Instance(
        SteinerTree(1, [(1, 2, 4), (2, 3, 1)]),
        Node(children=[_leaf(0.25, 1, [1, 3], [5, 2]), _leaf(0.75, 1, [1, 2], [6, 3.5])]),
        "two-stage",
    ),
    "orlib.txt": _facilities("orlib"),
    "ufllib.txt": _facilities("ufllib"),
    "dimacs.clq": _cover("dimacs"),
    "pace.gr": _cover("pace", (1, 1, 1, 1)),
    "metis.graph": _cover("metis", (1, 1, 1, 1)),
    "weighted-metis.graph": _cover("weighted-metis"),
    "cover.json": _cover("cover"),
    "steiner.json": Instance(
        SteinerTree("r", [("r", 1, 6), (1, "1", 2.5), (1, "Genève", 3), (1, "Genève", 4)]),
        Node(children=[_BOOM, _leaf(0.4, 2, [])]),
        "Zürich – Süd",
    ),
    "facility.json": Instance(
        FacilityLocation(
            {1: 8, "south": 5}, {7: {1: 1, "south": 7}, "bex": {"south": 4.5}}, "final"
        ),
        Node(children=[_leaf(0.25, 3, [7, "bex"]), _leaf(0.75, 3, ["bex"])]),
        "facility",
    ),
}
