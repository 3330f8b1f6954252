import shutil
from pathlib import Path

import pytest


@pytest.fixture
def stored(tmp_path):
    """A copy of the run folder of format version 1."""
    return shutil.copytree(Path(__file__).parents[1] / "format_1" / "run", tmp_path / "run")
