"""Each example runs as a user's program, and compares its own result with NumPy's."""

import os
from pathlib import Path

import pytest
from programs import start

pytestmark = pytest.mark.install

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTED = {
    "exact_arithmetic": ["workers [1, 2, 3]: [", "workers [0, 1, 2]: ["],
    "own_code": ["cost 2", "[[ 2. -1.]]", "workers [0, 1]"],
    "own_gradient": ["weights [ 1.", "50 rounds"],
    "several_demands": ["shape (3, 30, 30)", "43,200 bytes: 6 messages, 9 row by row"],
}


def run(name, folder, **variables):
    program = start(folder, (EXAMPLES / f"{name}.py").read_text(), **variables)
    output, errors = program.communicate()
    return program.returncode, output, errors


def test_every_example_is_run():
    elsewhere = {"join_cluster", "train_torch"}
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {*PRINTED, *elsewhere}


@pytest.mark.parametrize("name", PRINTED)
def test_example(name, tmp_path):
    status, output, errors = run(name, tmp_path)
    assert (status, errors) == (0, "")
    for text in ["equal to NumPy's", *PRINTED[name]]:
        assert text in output


def test_join_cluster(host, tmp_path):
    import ray

    status, output, errors = run(
        "join_cluster",
        tmp_path,
        RAY_ADDRESS=ray.get_runtime_context().gcs_address,
        RAY_AUTH_MODE="token",
        RAY_AUTH_TOKEN=os.environ["RAY_AUTH_TOKEN"],
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    )
    assert status == 0, errors
    assert output.endswith("equal to NumPy's\nnodes: 127.0.0.1\n")


def test_join_cluster_asks_for_an_address(tmp_path):
    status, _, errors = run("join_cluster", tmp_path)
    assert (status, "HOST:PORT" in errors) == (1, True)
