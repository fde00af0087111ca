"""Print pip constraints that pin each dependency to the oldest version that we allow."""

import re
from pathlib import Path

project = (Path(__file__).parents[1] / "pyproject.toml").read_text()
for name, version in dict(
    re.findall(r'"([\w-]+)>=([\d.]+)', project.partition("[project]")[2])
).items():
    print(f"{name}=={version}")
print("pyparsing<3.3")  # later ones deprecate what the oldest Matplotlib calls
