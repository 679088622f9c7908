"""The policies of a campaign, packed for the workers, and each with a row of its own."""

import itertools
from dataclasses import dataclass

from kstage.bench.campaign.packing.payloads import Payload, pack_policy
from kstage.bench.campaign.suites.settings import DEFAULT_POLICIES, Settings, identity
from kstage.bench.results.model import RECORD, SOLVER
from kstage.frameworks.catalog import get_policies
from kstage.frameworks.policy import TreePolicy


@dataclass(frozen=True)
class PackedPolicy:
    name: str
    #: The name of the user's cost-sharing algorithm.
    algorithm: str | None
    policy: TreePolicy
    payload: Payload
    #: Whether it runs only by default or as part of "all", and so not where it is hopeless.
    optional: bool


class Roster:
    """Suites may name different policies alike, so one roster serves all of a campaign's."""

    def __init__(self) -> None:
        self._packed: dict[object, list[PackedPolicy]] = {}
        #: For each name and algorithm, the digest of the policy that has that row.
        self._rows: dict[tuple[str, str | None], str] = {(SOLVER, None): "", (RECORD, None): ""}

    def policies(self, settings: Settings) -> list[PackedPolicy]:
        specs = settings.policies
        listed = itertools.chain(*specs.items()) if isinstance(specs, dict) else specs
        key = type(specs), *map(identity, (settings.algorithm, *listed))
        if key not in self._packed:
            found = get_policies(specs or DEFAULT_POLICIES, settings.algorithm)
            self._packed[key] = [self._pack(policy, settings) for policy in found]
        return self._packed[key]

    def _pack(self, policy: TreePolicy, settings: Settings) -> PackedPolicy:
        modules = [policy.module] if policy.module else []
        algorithm = None if policy.algorithm is None else policy.algorithm.__name__
        if policy.algorithm is not None and isinstance(settings.algorithm, str):
            algorithm = settings.algorithm
            modules.append(policy.algorithm.__module__)
        payload = pack_policy(policy, modules)
        named = [spec for spec in settings.policies if isinstance(spec, str)]
        unnamed = not settings.policies or ("all" in named and policy.name not in named)
        return PackedPolicy(
            name=self._free_name(policy.name, algorithm, payload.digest),
            algorithm=algorithm,
            policy=policy,
            payload=payload,
            optional=unnamed and policy.name == policy.kind,
        )

    def _free_name(self, name: str, algorithm: str | None, digest: str) -> str:
        names = itertools.chain([name], (f"{name}#{number}" for number in itertools.count(2)))
        return next(
            each for each in names if self._rows.setdefault((each, algorithm), digest) == digest
        )
