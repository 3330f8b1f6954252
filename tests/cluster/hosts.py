"""A Ray cluster of several hosts on one machine, in namespaces that have no route out.

The caller runs under `isolated`, and is the head's host. Every node starts through the Docker
image's own script.
"""

import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

START = Path(__file__).parents[2] / "docker" / "start.sh"
HEAD = "192.0.2.1"
ADDRESS = f"{HEAD}:6379"
UNSHARE = ["unshare", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]
STORE = ["--object-store-memory", "600000000"]


def why_not():
    """Return the reason why namespaces cannot be made here, if there is one."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return "network namespaces need root on Linux"
    if missing := [tool for tool in ("unshare", "ip", "tc", "nft") if not shutil.which(tool)]:
        return f"{', '.join(missing)} not found: install util-linux, iproute2 and nftables"
    tried = subprocess.run([*UNSHARE, "--net", "true"], capture_output=True, text=True)
    return f"namespaces are not allowed: {tried.stderr.strip()}" if tried.returncode else None


def isolated(*arguments):
    """Return a command that runs Python in a network of its own. All it starts ends with it."""
    # The shell is the namespace's first process, and collects the orphans of killed nodes.
    return [*UNSHARE, "--net", "sh", "-c", '"$@"; exit $?', "sh", sys.executable, *arguments]


def sh(command):
    return subprocess.run(command.split(), check=True, capture_output=True, text=True).stdout


class Cluster:
    def __init__(self, nodes):
        if [line.split(":")[1].strip() for line in sh("ip -o link show up").splitlines()]:
            raise SystemExit("refusing to run outside a new network namespace")
        sh("mount -t tmpfs tmpfs /run")
        sh("mount -t tmpfs tmpfs /dev/shm")
        self.folder = Path(tempfile.mkdtemp(dir="/run"))
        self.private = self.folder / "private"
        """A folder that only the head's host can see."""
        self.private.mkdir()
        self.nodes = {}
        os.environ.update(
            HOME=str(self.folder),
            PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            RAY_AUTH_TOKEN=secrets.token_hex(32),
            RAY_TMPDIR=str(self.folder),
        )
        for command in (
            "ip link set lo up",
            "ip link add switch type bridge",
            # The head has a cable of its own, so that its inbound link can be limited. With ARP
            # on, the switch would answer for the head, and traffic would bypass that cable.
            "ip link set switch arp off up",
            "ip link add eth0 type veth peer name port-head",
            "ip link set port-head master switch up",
            f"ip address add {HEAD}/24 dev eth0",
            "ip link set eth0 up",
        ):
            sh(command)
        self._start("head", [START, "head", "--node-ip-address", HEAD, *STORE])
        for number in range(nodes):
            self._add_node(f"192.0.2.{10 + number}")

    def _add_node(self, ip):
        name = name_of(ip)
        for command in (
            f"ip netns add {name}",
            f"ip link add port-{name} type veth peer name eth0 netns {name}",
            f"ip link set port-{name} master switch up",
            f"ip -n {name} address add {ip}/24 dev eth0",
            f"ip -n {name} link set eth0 up",
            f"ip -n {name} link set lo up",
        ):
            sh(command)
        # Each host has a disk of its own. On a shared one, every node's Ray would delete a
        # submitted job's working folder and unpack it again, under the other nodes' feet.
        disk = ["sh", "-c", 'mount -t tmpfs tmpfs "$0" && cd "$0" && "$@"', self.folder]
        node = [START, "worker", ADDRESS, "--node-ip-address", ip, "--num-cpus", "2", *STORE]
        self.nodes[ip] = self._start(name, ["ip", "netns", "exec", name, *UNSHARE, *disk, *node])

    def _start(self, name, command):
        """Start a node and wait for it: of several that start at once, some time out."""
        log = self.folder / f"{name}.log"
        with log.open("w") as file:
            process = subprocess.Popen(command, stdout=file, stderr=file, cwd=self.folder)
        deadline = time.monotonic() + 180
        while "Ray runtime started" not in log.read_text():
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{name} did not start:\n{log.read_text()}")
            time.sleep(0.2)
        return process

    def kill(self, ip):
        """End every process of a node at once, as a power cut would."""
        self.nodes.pop(ip).kill()

    def cut(self, ip):
        sh(f"ip link set port-{name_of(ip)} down")

    def limit_inbound(self, rate):
        """Limit the link into the head, with a rate as `tc` writes it. Its queue is long."""
        sh(f"tc qdisc replace dev port-head root tbf rate {rate} burst 32kb limit 8mb")

    @contextmanager
    def firewall(self, rule):
        """Have the head drop the packets from other hosts that match a rule of `nft`."""
        sh("nft add table ip firewall")
        sh("nft add chain ip firewall input { type filter hook input priority 0 ; }")
        sh(f"nft add rule ip firewall input iifname eth0 {rule} drop")
        try:
            yield
        finally:
            sh("nft delete table ip firewall")


def received():
    """Return how many bytes the head has received from other hosts."""
    return json.loads(sh("ip -json -statistics link show eth0"))[0]["stats64"]["rx"]["bytes"]


def listeners():
    """Return the address and the port of each TCP listener on the head."""
    return [tuple(line.split()[3].rsplit(":", 1)) for line in sh("ss -Hltn").splitlines()]


def name_of(ip):
    return f"n{ip.rpartition('.')[2]}"


def ip_of(name):
    return f"192.0.2.{name[1:]}" if name else HEAD
