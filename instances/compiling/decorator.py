"""The decorator `kernel`: `numba.njit`, with a cache that is keyed by content."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
import numpy as np
from numba.extending import typeof_impl

from kstage.instances.compiling import cache

Function = TypeVar("Function", bound=Callable[..., Any])

#: Whether kernels run as plain Python, as `NUMBA_DISABLE_JIT=1` asks.
INTERPRETED = bool(numba.config.DISABLE_JIT)
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile `function` on first use, without the GIL, and cache the result on disk.

    `options` are those of `numba.njit`. The result's `py_func` is the function as written.
    """
    return functools.partial(kernel, **options) if function is None else Kernel(function, options)


class Kernel:
    """Python calls the `entry`, which is cached with all that it calls. Kernels call `callee`."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.options = _OPTIONS | options

    def __call__(self, *arguments: Any) -> Any:
        return self.entry(*arguments)

    @functools.cached_property
    def content(self) -> str:
        """A digest of the code, its options, its constants and its callees."""
        return cache.digest(self)

    @functools.cached_property
    def entry(self) -> Any:
        if INTERPRETED:  # compiled code overflows and divides by zero without a warning
            return np.errstate(all="ignore")(self.py_func)
        dispatcher = self._dispatcher()
        cache.attach(dispatcher, self.py_func.__name__, self.content)
        return dispatcher

    @functools.cached_property
    def callee(self) -> Any:
        """It has no wrapper for Python, which is much of a small kernel's code."""
        return self._dispatcher(no_cpython_wrapper=True)

    def _dispatcher(self, **options: bool) -> Any:
        # Symbols are named after the function, and must differ between kernels of one name.
        self.py_func.__qualname__ = f"{self.py_func.__name__}_{self.content[:16]}"
        return numba.njit(**self.options, **options)(self.py_func)


@typeof_impl.register(Kernel)
def _type_of_kernel(value: Kernel, _: object) -> Any:
    return numba.typeof(value.callee)
