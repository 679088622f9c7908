"""Policies: the boosted-sampling family, its rivals, and users' own."""

from kstage.frameworks.catalog import get_policy
from kstage.frameworks.custom.stepwise import Policy, Situation
from kstage.frameworks.online import OnlinePlanner
from kstage.frameworks.policy import Guarantee

__version__ = "0.4.0"
__all__ = [
    "Guarantee",
    "OnlinePlanner",
    "Policy",
    "Situation",
    "get_policy",
]
