"""Writing a certificate, which docs/concepts/certificates.md describes."""

import contextlib
import gzip
import os
from pathlib import Path

from kstage.instances.errors import InputError
from kstage.instances.instance import Instance
from kstage.instances.support.output import atomic_path, check_ending
from kstage.instances.support.values import brief
from kstage.solvers.core.proof import ProofLog, encoded
from kstage.solvers.exact.optimum import Optimum

#: Higher levels take several times as long, and save little on digits.
_COMPRESSION = 3


def certificate_file(path: str | Path | None) -> contextlib.AbstractContextManager[Path | None]:
    """Around a solve, so that a path which cannot be written is refused before the work."""
    if path is None:
        return contextlib.nullcontext()
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"certificate: expected the path of a file to write, not {brief(path)}")
    check_ending(path, "a certificate", ".json")
    return atomic_path(path)


def write_certificate(file: Path, instance: Instance, optimum: Optimum, proof: ProofLog) -> None:
    body = proof.document()
    document = {
        "format": f"kstage-certificate/{proof.version}",
        "instance": instance.name.encode(errors="replace").decode(),
        "lower_bound": float(optimum.lower_bound),
        "upper_bound": optimum.objective,
        "plan": None if optimum.plan is None else optimum.plan.purchases,
        "proof": body,
    }
    data = bytes(encoded(document)) + b"\n"
    if file.suffix.lower() == ".gz":
        data = gzip.compress(data, _COMPRESSION, mtime=0)
    file.write_bytes(data)
