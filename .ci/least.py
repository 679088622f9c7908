"""Print each dependency at the least version that pyproject.toml allows, for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    if least := re.match(r"([\w-]+)>=([\d.]+)", requirement):
        print(f"{least[1]}=={least[2]}")
