"""Print the lowest versions that pyproject.toml allows, for the package, pandas and the plots."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["pandas"]:
    print(requirement.replace(">=", "=="))
