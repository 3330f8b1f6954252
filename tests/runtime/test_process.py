"""The pool inside a user's own process: what it starts, and how it stops."""

import ipaddress
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from pools import eventually, running
from programs import environment, start

from linsep.runtime._ray import tokens


def admits_without_token(address, folder):
    text = f"""
        from ray._raylet import GcsClient
        from linsep.runtime._ray.tokens import REFUSALS
        try:
            print(len(GcsClient(address={address!r}).get_all_node_info(timeout=60)))
        except REFUSALS:
            print(0)
    """
    (folder / "other").mkdir()
    output, errors = start(folder / "other", text, RAY_AUTH_MODE="disabled").communicate()
    assert output[-2:] in ("0\n", "1\n"), errors
    return output.endswith("1\n")


@pytest.mark.parametrize("extras", ["none", pytest.param("job server", marks=pytest.mark.cluster)])
def test_a_private_ray_stays_on_loopback_in_an_awkward_place_and_leaves_nothing(tmp_path, extras):
    if extras == "job server":  # With these packages, Ray's agents open more ports.
        pytest.importorskip("aiohttp_cors")
    scratch = tmp_path / ("long" * 30)
    scratch.mkdir()
    (tmp_path / "runtime.py").write_text("raise RuntimeError('the user has a runtime.py')")
    (tmp_path / "benchmarks").mkdir()
    (tmp_path / "mine.py").write_text("def double(d, x):\n    print('noise')\n    return 2 * d")
    text = """
        import os, threading, ray, linsep, mine  # Ray is imported before our guards are up.
        before, pools = dict(os.environ), []
        code = linsep.plan([1] * 3, workers=3, responders=2)
        def open_pool():
            pools.append(linsep.Pool(code, [1, 2, 4], mine.double))
        opener = threading.Thread(target=open_pool)
        opener.start()
        opener.join()
        print(round(pools[0].run().value[0]), ray._private.worker._global_node.get_temp_dir_path())
        print(ray.get_runtime_context().gcs_address)
        input()
        print(round(pools[0].run().value[0]))
        pools[0].close()
        print(dict(os.environ) == before)
        input()
    """
    home = Path(environment(tmp_path)["HOME"])
    home.chmod(0o555)
    shell = {"TMPDIR": str(scratch), "RAY_AUTH_MODE": "disabled", "PYTHONUNBUFFERED": "1"}
    with start(tmp_path, text, **shell) as program:
        value, folder = program.stdout.readline().split()
        assert admits_without_token(program.stdout.readline().strip(), tmp_path) != tokens.OFFERED
        family = [psutil.Process(program.pid), *psutil.Process(program.pid).children(True)]
        addresses, commands = [], []
        for process in family:
            with suppress(psutil.NoSuchProcess):
                commands.append(" ".join(process.cmdline()))
                for connection in process.net_connections():
                    addresses += [end.ip for end in (connection.laddr, connection.raddr) if end]
        program.stdin.write("\n")
        program.stdin.flush()
        rest = [program.stdout.readline().strip() for _ in range(2)]
        left = running(family[1:])
        output, errors = program.communicate("\n")
    assert (value, rest, output, program.returncode) == ("14", ["14", "True"], "", 0), errors
    assert len(addresses) > 10
    assert all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip in addresses)
    assert any("gcs_server" in command for command in commands)
    assert not any("dashboard.py" in command for command in commands)
    assert not left
    assert not Path(folder).exists()
    assert not list(scratch.iterdir())
    assert [path.name for path in home.iterdir()] == ["ray_bootstrap_config.yaml"]


def test_a_ray_that_cannot_be_kept_private_is_not_started(tmp_path):
    text = """
        import ray, linsep
        from unittest.mock import patch
        from ray._private import node, ray_constants
        ray.init = lambda **options: print("started")
        def attempt():
            try:
                linsep.Pool(linsep.plan([1], workers=1), [0])
            except linsep.ClusterError as error:
                print(error)
        with patch("ray.util.get_node_ip_address", return_value="192.0.2.1"):
            attempt()
        del node.Node.start_api_server
        attempt()
        del ray_constants.ENABLE_RAY_CLUSTER
        attempt()
    """
    output, errors = start(tmp_path, text).communicate()
    reasons = "listen on 192.0.2.1", "no start_api_server", "no ENABLE_RAY_CLUSTER"
    assert len(output.splitlines()) == len(reasons), output + errors
    for line, reason in zip(output.splitlines(), reasons, strict=True):
        assert "cannot be kept private" in line
        assert reason in line


@pytest.mark.slow
def test_a_ray_that_turns_out_to_listen_beyond_loopback_is_stopped(tmp_path):
    text = """
        import psutil, ray, linsep
        from types import SimpleNamespace
        reported = [SimpleNamespace(status=psutil.CONN_LISTEN, laddr=("::", 7000))]
        psutil.Process.net_connections = lambda process, kind: reported
        try:
            linsep.Pool(linsep.plan([1], workers=1), [0])
        except linsep.ClusterError as error:
            print(error)
        print(ray.is_initialized(), {child.status() for child in psutil.Process().children(True)})
    """
    output, errors = start(tmp_path, text).communicate()
    assert "cannot be kept private to this machine: it listened on :::7000." in output, errors
    assert output.endswith(("False set()\n", "False {'zombie'}\n"))


@pytest.mark.slow
def test_objects_spill_into_a_long_ray_tmpdir(tmp_path):
    text = """
        import os, pathlib, time, numpy as np, ray, linsep
        with linsep.Pool(linsep.plan([1], workers=1), [0]):
            held = [ray.put(np.ones(4_000_000)) for _ in range(6)]
            for _ in range(600):
                if any(map(os.path.isfile, pathlib.Path(os.environ["RAY_TMPDIR"]).rglob("*"))):
                    print("spilled", sum(ray.get(one).sum() for one in held))
                    break
                time.sleep(0.1)
    """
    scratch = tmp_path / "a scratch disk with a long name"
    small = {"RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES": "100000000"}
    output, errors = start(tmp_path, text, RAY_TMPDIR=str(scratch), **small).communicate()
    assert (output, errors) == ("spilled 24000000.0\n", "")
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
def test_a_signal_keeps_the_finished_records_and_leaves_nothing_running(tmp_path, number):
    text = """
        import pathlib, linsep
        here = pathlib.Path.cwd()
        def delay(round, worker):
            return 3600 * (round == 3)
        pool = linsep.Pool(linsep.plan([1, 1], workers=2), [1, 2], delay=delay)
        try:
            pool.run()
            def update(x, value):
                (here / f"round-{x}").touch()
                return x + 1
            print("iterating", flush=True)
            pool.iterate(1, update, 10)
        finally:
            print([record.round for record in pool.records])
    """
    with start(tmp_path, text) as program:
        assert program.stdout.readline() == "iterating\n", program.stderr.read()
        eventually((tmp_path / "round-2").exists)
        family = psutil.Process(program.pid).children(recursive=True)
        if number == signal.SIGINT:
            os.killpg(program.pid, number)  # As a terminal does.
        else:
            program.send_signal(number)
        output, errors = program.communicate()
    assert output == "[0, 1, 2]\n", errors
    if number == signal.SIGINT:
        assert errors.rstrip().endswith("KeyboardInterrupt")
    else:
        assert (program.returncode, errors) == (143, "")
    assert len(family) > 4
    assert not running(family)


@pytest.mark.install
def test_under_uv_run_the_workers_use_the_same_environment(tmp_path):
    text = """
        import sys, linsep
        here = sys.prefix
        with linsep.Pool(linsep.plan([1], workers=1), [0], lambda d, x: sys.prefix == here) as pool:
            print(round(pool.run().value[0]))
    """
    uv = str(Path(sys.executable).with_name("uv"))
    launcher = [uv, "run", "--offline", "--no-project", "--python", sys.executable]
    output, errors = start(tmp_path, text, launcher).communicate()
    assert output == "1\n", errors


@pytest.mark.install
def test_in_a_notebook_an_interrupt_ends_the_round_and_the_pool_goes_on(tmp_path):
    from jupyter_client import KernelManager

    def execute(text):
        printed = []

        def hook(message):
            if message["msg_type"] == "stream" and message["content"]["name"] == "stdout":
                printed.append(message["content"]["text"])
                if "interrupt me" in printed[-1]:
                    manager.interrupt_kernel()

        reply = client.execute_interactive(text, output_hook=hook, timeout=120)["content"]
        return reply.get("ename") or "".join(printed).strip()

    manager = KernelManager(transport="ipc", ip=str(tmp_path / "k"))
    manager.start_kernel(env=environment(tmp_path), cwd=str(tmp_path))
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=60)
        execute("import linsep, threading, time\ndef square(d, x):\n    return d * d")
        execute(
            "pool = linsep.Pool(linsep.plan([1, 1], workers=2), [3, 4], square,"
            " lambda round, worker: 3600 * (round == 0))\n"
            "def watch():\n"
            "    while pool.status()[0].state != 'working': time.sleep(0.05)\n"
            "    print('interrupt me', flush=True)"
        )
        assert execute("threading.Thread(target=watch).start(); pool.run()") == "KeyboardInterrupt"
        assert execute("print(round(pool.run().value[0])); pool.close()") == "25"
    finally:
        client.stop_channels()
        manager.shutdown_kernel()
