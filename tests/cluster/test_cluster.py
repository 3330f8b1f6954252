"""A head and four nodes in network namespaces. `scenario.py` runs once; these read its account."""

import json
import runpy
import subprocess
from collections import Counter
from pathlib import Path

import pytest

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(1200)]

HERE = Path(__file__).parent
SUM = [[12, 20, 28]]


@pytest.fixture(scope="module")
def seen():
    hosts = runpy.run_path(str(HERE / "hosts.py"))
    if reason := hosts["why_not"]():
        pytest.skip(reason)
    done = subprocess.run(hosts["isolated"](HERE / "scenario.py"), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_there_is_no_route_out(seen):
    assert [route.split()[0] for route in seen["routes"]] == ["192.0.2.0/24"]


def test_the_function_file_and_its_sibling_reach_other_hosts(seen):
    assert seen["run"]["status"] == 0, seen["run"]["output"]
    assert seen["value"][0] == pytest.approx(SUM[0])


def test_ray_job_submit_runs_the_same_command(seen):
    assert seen["submit"]["status"] == 0, seen["submit"]["output"]
    assert seen["submitted value"][0] == pytest.approx(SUM[0])


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ("wrong token", "refused our token"),
        ("wrong port", "could not join"),
        ("too many cpus", "each want 3 CPU"),
    ],
)
def test_a_mistake_gets_a_clear_error(seen, mistake, named):
    assert seen[mistake]["status"] == 1
    assert named in seen[mistake]["output"]
    assert "Traceback" not in seen[mistake]["output"]


def test_the_socket_binds_the_nodes_address_alone_and_every_host_uses_it(seen):
    assert seen["socket bound to"] == ["192.0.2.1"]
    assert seen["socket peers"] == [f"192.0.2.{host}" for host in (1, 10, 11, 12, 13)]
    assert seen["error on sockets"] < 1e-8


def test_rounds_go_on_when_the_socket_is_blocked_in_mid_job(seen):
    assert seen["error after losing the socket"] < 1e-8


def test_behind_a_firewall_auto_falls_back_and_sockets_refuses(seen):
    assert seen["error when blocked"] < 1e-8
    (warning,) = [text for text in seen["warnings"] if "fall back" in text]
    assert "192.0.2.10" in warning
    assert "cannot reach the master's socket" in seen["refusal when blocked"]


def test_stalls_throttles_and_kills_strike_workers_on_other_nodes(seen):
    first, second = seen["hosts of the first workers"]
    assert (seen["stalled"], seen["throttled"], seen["killed"]) == ([first], [second], [2])
    assert seen["none left stopped"]


def test_a_frozen_worker_on_another_node_is_ended(seen):
    assert seen["a stuck worker was ended"]


def test_workers_spread_evenly_and_keep_off_the_head(seen):
    assert Counter(seen["before"]) == {f"192.0.2.{10 + node}": 2 for node in range(4)}


def test_every_value_is_right_while_one_node_dies_and_another_is_cut_off(seen):
    assert len(seen["errors"]) > 60
    assert max(seen["errors"]) < 1e-8


def test_lost_workers_are_replaced_on_the_other_nodes_and_rejoin(seen):
    assert Counter(seen["after"]) == {"192.0.2.12": 4, "192.0.2.13": 4}
    assert seen["last responders"] == seen["replaced"]


def test_only_a_code_that_cannot_lose_a_node_is_warned_about(seen):
    warnings = [text for text in seen["warnings"] if text.startswith("losing node")]
    assert len(warnings) == 1
    assert "would take 4 workers, and the code can spare 1" in warnings[0]
