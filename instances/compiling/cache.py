"""Compiled kernels on disk, one file each. Whatever is wrong with a file makes it a cache miss.

Numba's own cache numbers its files through an index that processes write without a lock, trusts
what it reads, and overlooks an edit to a callee in another file. Here a file's name is a digest of
what was compiled, and its first bytes are a checksum of the rest.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba import config

from kstage.instances.compiling import ahead
from kstage.instances.compiling.kernel_digest import describe_type, digest

_SUFFIX = ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
#: When a kernel is compiled, its other files are removed if they are this many seconds old.
_LIFETIME = 30 * 24 * 3600
#: Numba's settings that change the code it generates.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def attach(dispatcher: Any, name: str, content: str) -> None:
    """Have Numba's `dispatcher` keep its machine code here. `content` is its kernel's digest."""
    if hasattr(getattr(dispatcher, "_cache", None), "load_overload"):
        dispatcher._cache = _Cache(name, content)
    else:
        _warn("its dispatchers have no cache to replace")


class _Cache:
    """What a dispatcher asks of its cache. This class holds all that we use of Numba's internals.

    They only turn a compiled function into bytes and back, as Numba's own cache does. If one of
    them fails, the kernel is compiled afresh.
    """

    cache_path = None

    def __init__(self, name: str, content: str) -> None:
        self._name, self._content = name.strip("<>"), content

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            key = self._key(signature, context)
            if (stored := read(self._name, key)) is None and _is_writable():
                ahead.on_miss(key)
                stored = read(self._name, key)
            if stored is not None:
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(stored))
        except Exception as error:
            _warn(repr(error))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:
                key = self._key(signature, result.target_context)
                write(self._name, key, dumps(result._reduce()))
        except Exception as error:
            _warn(repr(error))
        ahead.on_stored()

    def _key(self, signature: Any, context: Any) -> str:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        processor = context.codegen().magic_tuple()
        settings = tuple(repr(getattr(config, name, None)) for name in _SETTINGS)
        arguments = tuple(describe_type(kind) for kind in signature)
        return digest(versions, processor, settings, self._content, arguments)[:32]


def _warn(cause: str) -> None:
    warnings.warn(
        f"kstage cannot cache its kernels with Numba {numba.__version__}, so each process "
        f"compiles them again: {cause}",
        RuntimeWarning,
        stacklevel=1,
    )


def read(name: str, key: str) -> bytes | None:
    """What was written for the kernel `name` under `key`, if it is still whole."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / f"{name}-{key}{_SUFFIX}").read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(key, content):
                return content
    return None


def write(name: str, key: str, content: bytes) -> None:
    """Store `content` in the first folder that takes it, if there is one."""
    for folder in _folders():
        draft = folder / f"{name}-{os.urandom(8).hex()}.part"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(key, content) + content)
            draft.replace(folder / f"{name}-{key}{_SUFFIX}")
        except OSError:
            continue
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        _remove_old(folder, name)
        return


def _is_writable() -> bool:
    """Whether some folder would take a file."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return True
    return False


def _folders() -> list[Path]:
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR) / "kstage"]
    return [Path(__file__).parent / "__pycache__", Path(platformdirs.user_cache_dir("kstage"))]


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _remove_old(folder: Path, name: str) -> None:
    with contextlib.suppress(OSError):
        for path in folder.glob(f"{name}-*"):
            if path.suffix in (_SUFFIX, ".part") and path.stat().st_mtime < time.time() - _LIFETIME:
                path.unlink()
