import os
from pathlib import Path

import pytest
from hypothesis import settings

# The tests run in two processes, and thread pools would only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def public_data():
    """The folder with virkler/, cmapss/ and gaas_laser/."""
    folder = Path(os.environ.get("MENDGYM_DATA", ROOT / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent: set MENDGYM_DATA to their folder")
    return folder
