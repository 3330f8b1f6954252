import warnings

import pytest

from linsep import LinsepWarning


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file. A warning that the test does not expect fails it."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    with warnings.catch_warnings():
        warnings.simplefilter("error", LinsepWarning)
        yield save
