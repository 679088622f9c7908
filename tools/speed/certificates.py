"""What a certificate costs: to write, to verify, and to keep."""

import gzip
import tempfile
from pathlib import Path
from statistics import geometric_mean

from tools.speed.proofs import EASY_LADDER, LARGER_GRAPHS, SPEED_SET, path_of
from tools.speed.sheet import Sheet, least_seconds

_NAMES = (*SPEED_SET, *LARGER_GRAPHS, *EASY_LADDER, "steiner-tree-k4-n30")


def certificates(sheet: Sheet, data: Path) -> None:
    columns = "instance", "solve, s", "with a certificate, s", "verify, s", "kB", "gzipped, kB"
    sheet.table("Certificates", *columns)
    with tempfile.TemporaryDirectory() as folder:
        rows = [_measure(sheet, path_of(data, name), Path(folder, "proof.json")) for name in _NAMES]
    writing = geometric_mean(certifying / plain for plain, certifying, _ in rows)
    checking = geometric_mean(verifying / certifying for _, certifying, verifying in rows)
    sheet.at_most("Solving with a certificate over solving without, geometric mean", writing, 5)
    sheet.at_most("Verifying over solving with a certificate, geometric mean", checking, 1)


def _measure(sheet: Sheet, path: Path, file: Path) -> tuple[float, float, float]:
    """The three times, each of a second call in this process, which leaves out loading kernels."""
    from kstage.bench.verification.verifying import verify
    from kstage.instances import load
    from kstage.solvers import solve

    instance = load(path)
    plain = least_seconds(lambda: solve(instance), repeats=1)
    certifying = least_seconds(lambda: solve(instance, certificate=file), repeats=1)
    checked = verify(instance, file)
    if not checked.optimal:
        raise SystemExit(f"{path.stem}: its certificate does not prove optimality: {checked}")
    content = file.read_bytes()
    sizes = len(content) / 1e3, len(gzip.compress(content)) / 1e3
    sheet.row(instance.name, plain, certifying, checked.seconds, *sizes)
    return plain, certifying, checked.seconds
