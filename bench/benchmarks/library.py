"""The work tree's library, read so that a commit from before it can be measured on it too."""

import gzip
import json
import tempfile
from functools import cache
from pathlib import Path

from kstage import instances

_FOLDER = Path(__file__).resolve().parents[2] / "instances" / "library"
_INDEX = json.loads((_FOLDER / "index.json").read_bytes())["instances"]

#: By name, the cost of the best plan known. Outside the large tier, that is Z*.
BEST: dict[str, float] = {row["name"]: row["upper_bound"] for row in _INDEX}


def medium(problem: str) -> list[str]:
    return [row["name"] for row in _INDEX if (row["tier"], row["problem"]) == ("medium", problem)]


@cache
def load(name: str) -> instances.Instance:
    """Without its coordinates, so that it is kstage/1."""
    text = gzip.decompress((_FOLDER / "instances" / f"{name}.json.gz").read_bytes())
    document = {key: value for key, value in json.loads(text).items() if "coordinates" not in key}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "instance.json")
        file.write_text(json.dumps(document | {"format": "kstage/1"}), "utf-8")
        return instances.load(file)
