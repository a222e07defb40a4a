import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public records, which is not part of the repository."""
    if not (folder := os.environ.get("MTFAST_DATA")):
        pytest.skip("MTFAST_DATA does not name a folder of public records: see docs/architecture.md")
    assert Path(folder).is_dir(), f"MTFAST_DATA names {folder}, which is no folder"
    return Path(folder).resolve()
