"""The policies of a campaign: each with a row of its own, its seeds and its limits."""

import itertools
from dataclasses import dataclass

from kstage.bench.campaign.payloads import Payload, pack
from kstage.bench.campaign.settings import DEFAULT_POLICIES, Settings, identity
from kstage.bench.results.model import RECORD, SOLVER
from kstage.frameworks.catalog import get_policies
from kstage.frameworks.policy import TreePolicy


@dataclass(frozen=True, eq=False)
class Entrant:
    """One policy with one seed. `policy` has its limits, and `payload` holds it."""

    name: str
    #: The name of the user's cost-sharing algorithm.
    algorithm: str | None
    seed: int
    policy: TreePolicy
    #: Its digest is that of the policy without its limits and its seed.
    payload: Payload
    #: Whether it runs only by default or as part of "all", and so not on too large an instance.
    optional: bool


class Roster:
    """Suites may name different policies alike, so one roster serves all of a campaign's."""

    def __init__(self) -> None:
        self._entrants: dict[object, list[Entrant]] = {}
        #: For each name and algorithm, the digest of the policy that has that row.
        self._rows: dict[tuple[str, str | None], str] = {(SOLVER, None): "", (RECORD, None): ""}

    def entrants(self, settings: Settings) -> list[Entrant]:
        specs = settings.policies
        listed = itertools.chain(*specs.items()) if isinstance(specs, dict) else specs
        limits = settings.time_limit, settings.contest_limit, settings.timeout
        key = type(specs), *map(identity, (settings.algorithm, *listed)), settings.seeds, limits
        if key not in self._entrants:
            policies = get_policies(specs or DEFAULT_POLICIES, settings.algorithm)
            self._entrants[key] = [each for p in policies for each in self._enter(p, settings)]
        return self._entrants[key]

    def _enter(self, policy: TreePolicy, settings: Settings) -> list[Entrant]:
        modules = [policy.module] if policy.module else []
        algorithm = None if policy.algorithm is None else policy.algorithm.__name__
        if policy.algorithm is not None and isinstance(settings.algorithm, str):
            algorithm = settings.algorithm
            modules.append(policy.algorithm.__module__)
        named = [spec for spec in settings.policies if isinstance(spec, str)]
        unnamed = not settings.policies or ("all" in named and policy.name not in named)
        optional = unnamed and policy.name == policy.kind
        limited = policy.limited(settings.time_limit, settings.timeout)
        shared = pack(limited, policy, modules, policy.name)
        name = self._free_name(policy.name, algorithm, shared.digest)
        entrants = []
        for seed in settings.seeds:
            entered = limited.entered(seed, None if optional else settings.contest_limit)
            payload = shared if entered is limited else pack(entered, policy, modules, name)
            entrants.append(Entrant(name, algorithm, seed, entered, payload, optional))
        return entrants

    def _free_name(self, name: str, algorithm: str | None, digest: str) -> str:
        names = itertools.chain([name], (f"{name}#{number}" for number in itertools.count(2)))
        return next(
            each for each in names if self._rows.setdefault((each, algorithm), digest) == digest
        )
