"""constraints.txt keeps up with pyproject.toml. `make lock` renews it."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[2]
LINES = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
PINS = [Requirement(line) for line in LINES if not line.startswith("#")]  # an option or a path raises


def test_every_line_is_one_version_of_a_package():
    assert [pin for pin in PINS if pin.url or [each.operator for each in pin.specifier] != ["=="]] == []


def test_every_requirement_is_locked():
    config = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    project = config["project"]
    groups = [
        config["build-system"]["requires"],
        project["dependencies"],
        *project["optional-dependencies"].values(),
    ]
    wanted = {canonicalize_name(Requirement(line).name) for group in groups for line in group}
    assert wanted - {pin.name for pin in PINS} == {"mtfast"}
