import pytest

import linsep


@pytest.fixture(scope="package")
def host():
    """Few workers, since each has to import torch."""
    with linsep.Pool(linsep.plan([1] * 3, workers=3, scheme="uncoded"), [0] * 3) as pool:
        yield pool
