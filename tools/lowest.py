"""Print the lower bounds in pyproject.toml as exact pins, for pip to install or refuse.

A resolver that is asked for its lowest versions moves on to a higher one where a bound names no release or
conflicts with another. A pin cannot do that. Arguments name the extras to include.
"""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"


def pin(requirement: str) -> str:
    """Turn `name[extra]>=1.2,<2; marker` into `name[extra]==1.2,<2; marker`."""
    if not re.match(r"[^;]*>=", requirement):
        raise SystemExit(f"{requirement!r} in pyproject.toml has no lower bound. Give it one with >=.")
    return requirement.replace(">=", "==", 1)


if __name__ == "__main__":
    project = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]
    requirements = project["dependencies"]
    for extra in sys.argv[1:]:
        requirements += project["optional-dependencies"][extra]
    print("\n".join(map(pin, requirements)))
