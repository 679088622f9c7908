"""Instances and policies as they travel to a worker, each with a digest that keys its results.

A module that the user has named travels as source. Any other code of the user's is pickled by
value, so that a worker never runs the script or the notebook that defines it.
"""

import dis
import hashlib
import io
import pickle
import sys
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.metadata import packages_distributions, version
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from kstage.bench.campaign.sources import Source, collect_sources, is_library
from kstage.instances import InputError, Instance
from kstage.solvers.core.toolkit import TOOLKITS, toolkit_for

_distributions = cache(packages_distributions)


@dataclass(frozen=True)
class Payload:
    """A pickle, the user's modules that it needs, and a digest of both."""

    digest: str
    pickled: bytes = field(repr=False)
    sources: list[Source] = field(repr=False)


def digest_of(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def pack_instance(instance: Instance) -> Payload:
    """The instance, with what is registered for its problem. Its name is no part of the digest.

    `Instance.digest` will not do: a policy may read the names and coordinates that it leaves out.
    """
    problem = instance.problem
    toolkit = toolkit_for(problem)
    content = problem, instance.tree, toolkit
    return pack((instance, toolkit), content, [], instance.name or problem.kind)


def unpack_instance(payload: Payload) -> Instance:
    instance, toolkit = pickle.loads(payload.pickled)
    TOOLKITS[type(instance.problem)] = toolkit
    return instance


def pack(value: object, content: object, named: list[str], place: str) -> Payload:
    """`value`, under a digest of `content`. `named` are the modules that the user has named."""
    pickler, describer = _Pickler(by_value=not named), _Describer(by_value=not named)
    try:
        pickled, description = pickler.dumps(value), hashlib.sha256(describer.dumps(content))
        sources, libraries = collect_sources(named, describer.imports)
    except Exception as error:
        raise InputError(
            f"{place}: it cannot be sent to a worker ({type(error).__name__}: {error}); "
            "create such objects inside its methods, or name a class as file.py:Class"
        ) from error
    texts = [sorted(source.files.items()) for source in sources]
    versions = _versions(libraries | describer.libraries)
    return Payload(digest_of(description.digest(), texts, versions), pickled, sources)


def _versions(libraries: set[str]) -> list[tuple[str, str]]:
    """The versions of those libraries that `code_digest` does not cover."""
    others = libraries - sys.stdlib_module_names - {"kstage", "numpy", "scipy", "numba"}
    names = {name for library in others for name in _distributions().get(library, ())}
    return [(name, version(name)) for name in sorted(names)]


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """If `by_value`, it has cloudpickle take each module of the user's as it takes `__main__`."""

    def __init__(self, by_value: bool) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file)
        #: The top-level names of the libraries that it has met.
        self.libraries: set[str] = set()
        self._by_value = by_value
        self._registered: list[ModuleType] = []

    def dumps(self, value: object) -> bytes:
        try:
            self.dump(value)
        finally:
            for module in self._registered:
                cloudpickle.unregister_pickle_by_value(module)
        return self._file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            self._meet(value.__name__)
        elif isinstance(value, type | FunctionType):
            self._meet(value.__module__)
        return super().reducer_override(value)

    def _meet(self, name: str) -> None:
        module = sys.modules.get(name)
        if module is None or getattr(module, "__file__", None) is None:
            return
        if module.__spec__ is not None and is_library(module.__spec__):
            self.libraries.add(name.partition(".")[0])
        elif self._by_value and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registered.append(module)


class _Describer(_Pickler):
    """A pickle that is only hashed. It leaves out what differs from one process to the next."""

    def __init__(self, by_value: bool) -> None:
        super().__init__(by_value)
        #: The top-level names that the pickled functions import when they run.
        self.imports: set[str] = set()

    def persistent_id(self, value: Any) -> object:
        """A new object for each value, since a pickle shows which equal values are one object."""
        if type(value) is str:
            return value.encode(errors="surrogatepass")
        if type(value) is tuple:
            return list(value)
        if type(value) in (set, frozenset):
            return {"set": sorted(value, key=repr)}
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return {str(value.dtype): [value.shape, hashlib.sha256(value.tobytes()).digest()]}
        if type(value) is CodeType:
            steps = (step for step in dis.get_instructions(value) if step.opname == "IMPORT_NAME")
            self.imports |= {step.argval.partition(".")[0] for step in steps if step.argval}
            # A notebook's cell has another file name in each session.
            return value.replace(co_filename="", co_firstlineno=1)
        return None

    def reducer_override(self, value: Any) -> Any:
        kind: Any = type(value)
        if kind is not FunctionType and hasattr(kind, "__get__") and hasattr(value, "__wrapped__"):
            return kind, (value.__wrapped__,)  # such as a cache, or a function of Numba's
        if cached := _cached_properties(kind):
            parts = list(value.__reduce_ex__(pickle.HIGHEST_PROTOCOL))
            if len(parts) > 2 and isinstance(state := parts[2], dict):
                parts[2] = {name: each for name, each in state.items() if name not in cached}
            return tuple(parts)
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented:
            # Among the texts that cloudpickle rebuilds a class from is a random identifier.
            make, arguments, *rest = reduced
            kept = [each for each in arguments if not isinstance(each, str)]
            return make, (value.__qualname__, kept), *rest
        return reduced


@cache
def _cached_properties(kind: type) -> set[str]:
    members = (item for ancestor in kind.__mro__ for item in vars(ancestor).items())
    return {name for name, member in members if isinstance(member, cached_property)}
