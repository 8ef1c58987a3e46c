"""Print a pin for the lowest version that pyproject.toml allows of each requirement."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["cirq"] + extras["qec"]:
    print(re.sub(r">=([\d.]+).*", r"==\1", requirement))
