from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public records, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public records in ../shared/data are absent")
    return SHARED_DATA
