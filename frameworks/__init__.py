"""Policies: the boosted-sampling family, its rivals, and users' own."""

from kstage.frameworks.catalog import get_policy
from kstage.frameworks.policy import Guarantee
from kstage.frameworks.stepwise import Policy, Situation

__all__ = ["Guarantee", "Policy", "Situation", "get_policy"]
