"""Instances and policies, packed for a worker and named by their content."""

import hashlib
import pickle
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import packages_distributions, version
from typing import Any

import cloudpickle

from kstage.bench.campaign.packing.fingerprint import Fingerprint
from kstage.bench.campaign.packing.sources import ModuleSource, SourceCollector
from kstage.frameworks.policy import TreePolicy
from kstage.instances import InputError, Instance
from kstage.solvers.core.toolkit import register, toolkit_for


@dataclass(frozen=True)
class Payload:
    """A pickle, the source of the user's modules that it needs, and a digest of both."""

    digest: str
    pickled: bytes = field(repr=False)
    sources: tuple[ModuleSource, ...] = field(repr=False)


def digest_of(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def pack_instance(instance: Instance) -> Payload:
    """The instance, with what is registered for its problem. Its name is no part of the digest.

    `Instance.digest` will not do: a policy may read the names and coordinates that it leaves out.
    """
    problem = instance.problem
    toolkit = toolkit_for(problem)
    content = problem, instance.tree, toolkit
    return _pack((instance, toolkit), content, [], instance.name or problem.kind)


def unpack_instance(payload: Payload) -> Instance:
    instance, toolkit = pickle.loads(payload.pickled)
    register(type(instance.problem), **vars(toolkit))
    return instance


def pack_policy(policy: TreePolicy, named: list[str]) -> Payload:
    return _pack(policy, policy, named, policy.name)


def _pack(value: object, content: object, named: list[str], place: str) -> Payload:
    """The modules that the user `named` travel as source; all else as it is in memory.

    So a script or a notebook that defines a class is never run again by a worker.
    """
    fingerprint, sources = Fingerprint(content), SourceCollector()
    own = [sys.modules[name] for name in sorted(fingerprint.modules) if name in sys.modules]
    try:
        for name in named:
            sources.add_loaded(sys.modules[name])
        sources.add_imports(sorted(fingerprint.imports))
        pickled = _pickled(value, [] if named else own)
    except Exception as error:
        raise InputError(
            f"{place}: it cannot be sent to a worker ({type(error).__name__}: {error}); "
            "create such objects inside its methods, or name a class as file.py:Class"
        ) from error
    texts = sorted(source.text for source in sources.modules.values())
    digest = digest_of(fingerprint.digest, texts, _versions(sources.libraries))
    return Payload(digest, pickled, tuple(sources.modules.values()))


def _pickled(value: object, by_value: list[Any]) -> bytes:
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in by_value if module.__name__ not in already]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


_distributions = cache(packages_distributions)


def _versions(libraries: Iterable[str]) -> list[tuple[str, str]]:
    """Of the libraries that `code_digest` does not cover."""
    others = set(libraries) - sys.stdlib_module_names - {"kstage", "numpy", "scipy", "numba"}
    names = {name for library in others for name in _distributions().get(library, ())}
    return [(name, version(name)) for name in sorted(names)]
