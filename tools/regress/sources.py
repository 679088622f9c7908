"""Folders from which the work tree, or any commit, can be imported as `kstage`.

Nothing is installed, so both sides of a comparison run on the same libraries, and each keeps its
compiled kernels from one round, and one comparison, to the next.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

from tools.regress.comparison import SetupError

PACKAGES = ("instances", "solvers", "frameworks", "bench")


def work_tree(root: Path) -> Path:
    package = root / ".asv" / "sources" / "work-tree" / "kstage"
    package.mkdir(parents=True, exist_ok=True)
    for name in PACKAGES:
        if not (package / name).is_symlink():
            (package / name).symlink_to(Path("../../../..") / name)
    return package.parent


def commit(root: Path, revision: str) -> Path:
    """The folder is named by the commit's hash."""
    name = f"{revision}^{{commit}}"
    found = _git(root, f"{revision!r} is not a commit", "rev-parse", "--verify", "--quiet", name)
    folder = root / ".asv" / "sources" / found
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            archive, unpacked = Path(scratch) / "source.zip", Path(scratch) / "source"
            trouble = f"{revision} cannot be exported"
            _git(root, trouble, "archive", f"--output={archive}", found, *PACKAGES)
            shutil.unpack_archive(archive, unpacked / "kstage")
            unpacked.rename(folder)
    return folder


def _git(root: Path, trouble: str, *arguments: str) -> str:
    done = subprocess.run(["git", *arguments], cwd=root, capture_output=True, text=True)
    if done.returncode:
        raise SetupError(f"{trouble}. {done.stderr}".strip())
    return done.stdout.strip()
