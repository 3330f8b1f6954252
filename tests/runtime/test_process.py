"""The pool inside a user's own process: what it starts, and how it stops."""

import ipaddress
import os
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import ray
from pools import eventually, running
from programs import environment, start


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
        input()
        print(round(pools[0].run().value[0]))
        pools[0].close()
        print(dict(os.environ) == before)
        input()
    """
    home = Path(environment(tmp_path)["HOME"])
    home.chmod(0o555)
    with start(tmp_path, text, TMPDIR=str(scratch), PYTHONUNBUFFERED="1") as program:
        value, folder = program.stdout.readline().split()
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
    assert [path.name for path in home.iterdir()] == ["ray_bootstrap_config.yaml"]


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


def test_joining_takes_the_right_address_and_token_and_leaves_the_cluster_running(host, tmp_path):
    text = """
        import os, sys, warnings, ray, linsep
        warnings.simplefilter("ignore")
        code = linsep.plan([1, 1], workers=2, responders=1)
        def attempt(token, **options):
            os.environ["RAY_AUTH_TOKEN"] = token
            try:
                with linsep.Pool(code, [20, 22], **options) as pool:
                    print(round(pool.run().value[0]))
            except linsep.LinsepError as error:
                print(type(error).__name__, error)
        head, token = os.environ["HEAD"], os.environ["TOKEN"]
        attempt(token, address="no port")
        attempt(token, address=os.environ["NOBODY"], start_timeout=0.5)
        attempt("0" * 64, address=head)
        attempt(token, address=head, resources={"lasers": 1}, start_timeout=3)
        os.environ["RAY_ADDRESS"] = head
        attempt(token)
        print(ray.is_initialized())
    """
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        output, errors = start(
            tmp_path,
            text,
            HEAD=ray.get_runtime_context().gcs_address,
            TOKEN=os.environ["RAY_AUTH_TOKEN"],
            NOBODY=f"127.0.0.1:{unused.getsockname()[1]}",
        ).communicate()
    expected = [
        "InputError address must be HOST:PORT",
        "ClusterError could not join a Ray cluster at 127.0.0.1",
        "refused our token",
        "each want 1 lasers",
        "42",
        "False",
    ]
    lines = output.splitlines()
    assert len(lines) == len(expected), output + errors
    assert all(part in line for part, line in zip(expected, lines, strict=True)), output
    assert host.run().value.tolist() == [[0]]


@pytest.mark.install
def test_a_ray_that_the_caller_started_is_used_and_left_running(host, tmp_path):
    text = """
        import os, ray, linsep
        ray.init(address=os.environ["HEAD"])
        with linsep.Pool(linsep.plan([1, 1], workers=2, responders=1), [20, 22]) as pool:
            print(round(pool.run().value[0]))
        print(ray.get(ray.put("still there")))
    """
    output, errors = start(
        tmp_path,
        text,
        HEAD=ray.get_runtime_context().gcs_address,
        RAY_AUTH_TOKEN=os.environ["RAY_AUTH_TOKEN"],
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    ).communicate()
    assert output.splitlines()[-2:] == ["42", "still there"], errors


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
