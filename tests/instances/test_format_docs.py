"""docs/reference/formats.md agrees with the code."""

import re
from pathlib import Path

import pytest

from kstage.instances import check, load_plan
from kstage.instances.formats.native import loads
from kstage.instances.support import limits

PAGE = (Path(__file__).parents[2] / "docs/reference/formats.md").read_text(encoding="utf-8")


def test_the_table_of_limits_is_complete():
    listed = dict(re.findall(r"^\| `(KSTAGE_MAX_\w+)` \| ([\d,]+) ", PAGE, re.MULTILINE))
    actual = [limit for limit in vars(limits).values() if isinstance(limit, limits.Limit)]
    assert listed == {limit.variable: f"{limit.default:,}" for limit in actual}


def test_the_example_plan_serves_the_example_instance(tmp_path):
    instance_text, plan_text = re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)
    (tmp_path / "plan").write_text(plan_text, "utf-8")
    instance = loads(instance_text)
    verdict = check(instance, load_plan(tmp_path / "plan", instance))
    assert verdict.feasible
    assert verdict.cost == pytest.approx(6 + 0.6 * 2 * (2 + 3))
