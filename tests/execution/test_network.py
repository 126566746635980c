"""A client, a scheduler and three workers, each in a network namespace that this test makes and removes again.

Opt in with SWEEP_TEST_NETWORK=1, as root, with Debian's iproute2 and nftables installed. The namespaces are joined by
a bridge in one more, and have no link to this machine's own network.
"""

import os
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from running import (
    SHARDS,
    assert_same,
    environment,
    files_of,
    finish,
    python_module,
    run_arguments,
    shards_done,
    started,
    undisturbed,
    wait_until,
)

pytestmark = pytest.mark.skipif(not os.environ.get("SWEEP_TEST_NETWORK"), reason="set SWEEP_TEST_NETWORK=1, as root")

WORKERS = ["worker1", "worker2", "worker3"]
ADDRESSES = {host: f"10.77.0.{n}" for n, host in enumerate(["client", "scheduler", *WORKERS], 1)}
CUT = """
table inet cut {
    chain arriving { type filter hook input priority 0; iifname "eth0" drop; }
    chain leaving { type filter hook postrouting priority 0; oifname "eth0" drop; }
}
"""


def namespace(host):
    return f"sweep-{os.getpid()}-{host}"


def on(host, *arguments):
    return ["ip", "netns", "exec", namespace(host), *arguments]


def ip(host, words):
    subprocess.run(["ip", "-n", namespace(host), *words.split()], check=True)


@pytest.fixture
def network():
    with ExitStack() as stack:
        for host in ["switch", *ADDRESSES]:
            subprocess.run(["ip", "netns", "add", namespace(host)], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", namespace(host)], check=True)
        ip("switch", "link add name hub up type bridge")
        for host, address in ADDRESSES.items():
            ip("switch", f"link add name {host} type veth peer name eth0 netns {namespace(host)}")
            ip("switch", f"link set dev {host} master hub up")
            ip(host, f"address add {address}/24 dev eth0")
            ip(host, "link set dev eth0 up")
            ip(host, "link set dev lo up")
        yield environment("guard", SWEEP_TEST_HOSTS=" ".join(ADDRESSES.values()))
        assert not Path("guard/refused").exists(), Path("guard/refused").read_text()


def cut_off(host):
    subprocess.run(on(host, "nft", "-f", "-"), input=CUT, text=True, check=True)


def test_a_lost_worker_and_a_partition_change_nothing(network):
    expected, scheduler = undisturbed(), f"tcp://{ADDRESSES['scheduler']}:8786"
    with ExitStack() as stack:

        def dask(host, *arguments):
            where = ["--host", ADDRESSES[host], "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            log = stack.enter_context(open(f"{host}.log", "w"))
            command = on(host, *python_module("dask", *arguments, *where))
            return stack.enter_context(started(command, env=network, stdout=log, stderr=log))

        daemons = {"scheduler": dask("scheduler", "scheduler", "--port", 8786)}
        daemons |= {host: dask(host, "worker", scheduler, "--nthreads", 1, "--no-nanny") for host in WORKERS}
        wait_until(lambda: all("Registered to" in Path(f"{w}.log").read_text() for w in WORKERS), *daemons.values())
        arguments = on("client", *run_arguments("s.zarr", "--scheduler", scheduler))
        run = stack.enter_context(started(arguments, env=network))

        wait_until(lambda: shards_done("s.zarr") > 20, run)
        cut_off("worker1")  # first, so that nobody is told, as when a node loses power
        daemons["worker1"].kill()

        wait_until(lambda: shards_done("s.zarr") > 60, run)
        cut_off("scheduler")
        time.sleep(10)
        assert shards_done("s.zarr") < SHARDS
        subprocess.run(on("scheduler", "nft", "delete", "table", "inet", "cut"), check=True)

        finish(run)
        assert f"Remove worker addr: tcp://{ADDRESSES['worker1']}" in Path("scheduler.log").read_text()
    assert_same(files_of("s.zarr"), expected)
