"""Run the named parts, or all. The exit status is 1 if a target is missed."""

import argparse
import os
import sys
from pathlib import Path

from tools.speed import (
    brackets,
    certificates,
    challenge,
    draws,
    one_stage,
    plans,
    proofs,
    ratios,
    reach,
    sampling,
    start_up,
    tables,
    two_stage,
)
from tools.speed.sheet import Sheet

PARTS = {
    part.__name__: part
    for part in (
        *(proofs.sstplib, proofs.scenarios, proofs.ladder),
        *(reach.deep, reach.pace),
        *(brackets.large, brackets.large_tier, brackets.vienna, brackets.first_bound),
        *(brackets.streets, brackets.large_certificates, brackets.large_run, challenge.challenge),
        *(one_stage.steinerpy, two_stage.mpi_sppy, certificates.certificates, plans.polished),
        *(sampling.peers, sampling.growth, ratios.ratios, ratios.black_box, draws.draws),
        *(tables.tables, start_up.start_up),
    )
}
_UNTIMED = {"ratios", "black_box", "draws"}
_WITHOUT_DATA = _UNTIMED | {
    *("challenge", "deep", "growth", "ladder", "peers", "tables"),
    *("large", "large_tier", "first_bound", "large_certificates", "large_run"),
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="make speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    for name in set(names) - PARTS.keys():
        parser.error(f"there is no part {name!r}; choose from {', '.join(PARTS)}")
    data = Path(os.environ.get("KSTAGE_DATA", ""))
    if not set(names) <= _WITHOUT_DATA and not (data / "optima.csv").is_file():
        parser.error(
            "set KSTAGE_DATA to the folder of benchmark files; see docs/benchmarks/performance.md"
        )
    if not set(names) <= _UNTIMED:
        proofs.compile_kernels(data)
    sheet = Sheet()
    for name in names:
        PARTS[name](sheet, data)
    print(f"\nTargets missed: {sheet.missed}")
    return min(sheet.missed, 1)


if __name__ == "__main__":
    sys.exit(main())
