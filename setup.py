"""Lists the packages. pyproject.toml has all else, but cannot leave one out of a mapped folder."""

from setuptools import find_namespace_packages, setup

found = find_namespace_packages(
    include=["bench*", "frameworks*", "instances*", "solvers*"], exclude=["bench.benchmarks*"]
)
setup(packages=[f"kstage.{name}" for name in found])
