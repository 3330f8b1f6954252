import os
import signal

import numpy as np
import pytest

import linsep

# Tests never join a cluster that the environment happens to name.
os.environ.pop("RAY_ADDRESS", None)
# A shell's background jobs ignore Ctrl-C, and the programs under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def host():
    """Ten workers on a private Ray. `Pool(..., share=host)` opens on them in milliseconds."""
    code = linsep.plan([1] * 10, workers=10, scheme="uncoded")
    with linsep.Pool(code, np.zeros((10, 1)), transport="sockets") as pool:
        yield pool
