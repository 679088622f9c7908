"""Run the named parts, or all. The exit status is 1 if a target is missed."""

import argparse
import os
import sys
from pathlib import Path

from kstage.bench.timing.speed import (
    certificates,
    first_release,
    one_stage,
    out_of_sample,
    plans,
    proofs,
    reach,
    sampling,
    start_up,
    tables,
    two_stage,
)
from kstage.bench.timing.speed.releases import Release
from kstage.bench.timing.speed.sheet import Sheet

PARTS = {
    part.__name__: part
    for part in (
        *(proofs.sstplib, proofs.scenarios, proofs.ladder),
        *(first_release.baseline, first_release.baseline_policies),
        *(reach.all_sstplib, reach.vienna, reach.deep, reach.pace),
        *(one_stage.steinerpy, two_stage.mpi_sppy, certificates.certificates, plans.polished),
        *(sampling.peers, sampling.growth, tables.tables, start_up.start_up),
        *(out_of_sample.out_of_sample, out_of_sample.high_inflation, out_of_sample.reduction),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="make speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    for name in set(names) - PARTS.keys():
        parser.error(f"there is no part {name!r}; choose from {', '.join(PARTS)}")
    data = Path(os.environ.get("KSTAGE_DATA", ""))
    if not (data / "optima.csv").is_file():
        parser.error("set KSTAGE_DATA to the folder of benchmark files; see docs/performance.md")
    proofs.compile_kernels(data, Release.current())
    sheet = Sheet()
    for name in names:
        PARTS[name](sheet, data)
    print(f"\nTargets missed: {sheet.missed}")
    return min(sheet.missed, 1)


if __name__ == "__main__":
    sys.exit(main())
