import pytest

import linsep


@pytest.fixture(scope="package")
def host():
    """Few workers, since each has to import torch."""
    with linsep.Pool(linsep.plan([1] * 3, workers=3, scheme="uncoded"), [0] * 3) as pool:
        yield pool


@pytest.fixture
def opened(host):
    def open_pool(model, loss, shards, responders=2, **options):
        return linsep.TorchPool(model, loss, shards, 3, responders, share=host, **options)

    return open_pool
