"""No Docker engine is needed: these lint the files and check what they promise."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

DOCKER = Path(__file__).parents[2] / "docker"
TOOLS = Path(sys.executable).parent


@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", "Dockerfile"],
        ["shellcheck", "start.sh", "../.ci/run"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yaml"],
    ],
    ids=lambda command: command[0],
)
def test_the_linters_find_nothing(command):
    linted = subprocess.run([TOOLS / command[0], *command[1:]], cwd=DOCKER, capture_output=True)
    assert linted.returncode == 0, linted.stdout + linted.stderr


def test_the_image_does_not_run_as_root():
    lines = (DOCKER / "Dockerfile").read_text().splitlines()
    assert [line for line in lines if line.startswith("USER")] == ["USER 1000"]


def test_compose_shares_a_token_and_publishes_only_on_loopback():
    services = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
    assert [port for one in services.values() for port in one.get("ports", [])] == [
        "127.0.0.1:8265:8265"
    ]
    for service in services.values():
        assert service["environment"]["RAY_AUTH_TOKEN"].startswith("${RAY_AUTH_TOKEN:?")
        assert int(service["command"][-1]) < int(service["shm_size"].removesuffix("gb")) * 10**9


def rayjob():
    claim, job = yaml.safe_load_all((DOCKER / "rayjob.yaml").read_text())
    return claim, job["spec"]


def test_the_operator_holds_the_rayjobs_token_and_no_pod_reports():
    _, job = rayjob()
    cluster = job["rayClusterSpec"]
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    nodes = [group["template"]["spec"] for group in groups]
    assert f"ARG RAY_VERSION={cluster['rayVersion']}\n" in (DOCKER / "Dockerfile").read_text()
    assert cluster["authOptions"] == {"mode": "token"}
    assert cluster["headGroupSpec"]["serviceType"] == "ClusterIP"
    for pod in [job["submitterPodTemplate"]["spec"], *nodes]:
        variables = {one["name"]: one for one in pod["containers"][0]["env"]}
        assert "RAY_AUTH_TOKEN" not in variables  # It would hide the operator's.
        assert variables["RAY_USAGE_STATS_REPORT_URL"]["value"] == "disabled"
        assert pod["securityContext"]["runAsNonRoot"]
    assert all(pod["volumes"][0]["emptyDir"]["medium"] == "Memory" for pod in nodes)


def test_the_rayjobs_report_outlasts_its_head():
    claim, job = rayjob()
    head = job["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]
    out = Path(job["entrypoint"].split()[-1])
    mounts = head["containers"][0]["volumeMounts"]
    (name,) = [one["name"] for one in mounts if out.is_relative_to(one["mountPath"])]
    (volume,) = [one for one in head["volumes"] if one["name"] == name]
    assert volume["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
    assert head["securityContext"]["fsGroup"] == head["securityContext"]["runAsUser"]


def test_the_start_script_refuses_to_start_without_a_token(tmp_path):
    environment = {"HOME": str(tmp_path), "PATH": os.defpath}
    refused = subprocess.run(
        [DOCKER / "start.sh", "head"], env=environment, capture_output=True, text=True
    )
    assert (refused.returncode, "RAY_AUTH_TOKEN" in refused.stderr) == (2, True)


def test_the_start_script_refuses_a_ray_that_would_ignore_the_token(tmp_path):
    (tmp_path / "ray").write_text("#!/bin/sh\necho ray, version 2.44.1")
    (tmp_path / "ray").chmod(0o755)
    environment = {"HOME": str(tmp_path), "PATH": f"{tmp_path}:{os.defpath}", "RAY_AUTH_TOKEN": "x"}
    refused = subprocess.run(
        [DOCKER / "start.sh", "head"], env=environment, capture_output=True, text=True
    )
    assert (refused.returncode, "2.52 or later; this is 2.44" in refused.stderr) == (2, True)
