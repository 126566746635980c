"""`[cluster]` against a real one-node Slurm, which this test starts on loopback and stops again.

Opt in with SWEEP_TEST_SLURM=1, as root, with Debian's slurm-wlm and munge installed.
"""

import os
import signal
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from running import (
    STUDY,
    assert_same,
    environment,
    files_of,
    finish,
    run_arguments,
    shards_done,
    started,
    undisturbed,
    wait_until,
)

import sweep

pytestmark = pytest.mark.skipif(not os.environ.get("SWEEP_TEST_SLURM"), reason="set SWEEP_TEST_SLURM=1 to start Slurm")

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=short Nodes=ALL Default=YES State=UP
PartitionName=quiet Nodes=ALL Hidden=YES State=UP
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def ask(env, *arguments):
    return subprocess.run(arguments, env=env, capture_output=True, text=True, check=False).stdout.split()


@pytest.fixture(scope="module")
def slurm():
    host = socket.gethostname()
    if not socket.gethostbyname(host).startswith("127."):
        pytest.skip("Slurm binds the address of the host's name, and here that is not on loopback")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short, for the name of a socket
        folder.chmod(0o755)
        ports = [free_port(), free_port()]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host.split(".")[0], ports=ports, folder=folder))
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        env = environment(folder / "guard", SLURM_CONF=str(folder / "slurm.conf"))
        log = stack.enter_context(open(folder / "daemons.log", "w"))
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        daemons = []
        for daemon in (
            ["munged", "-F", f"--socket={folder}/munge.socket", *files],
            ["slurmctld", "-D"],
            ["slurmd", "-D"],
        ):
            daemons.append(stack.enter_context(started(daemon, env=env, stdout=log, stderr=log)))
            stack.callback(lambda process=daemons[-1]: (process.terminate(), process.wait(20)))
            wait_until((folder / "munge.socket").exists, *daemons)
        wait_until(lambda: ask(env, "sinfo", "-h", "-o", "%T") == ["idle"], *daemons)
        sockets = [each for daemon in daemons for each in psutil.Process(daemon.pid).net_connections()]
        assert all(each.laddr.ip.startswith("127.") for each in sockets)
        yield env
        ask(env, "scancel", "--name", "sweep")
        wait_until(lambda: not ask(env, "squeue", "-h"))
        assert not (folder / "guard/refused").exists(), (folder / "guard/refused").read_text()


def with_cluster(keys):
    Path("queued.toml").write_text(f'{STUDY}\n[cluster]\nkind = "slurm"\nhost = "127.0.0.1"\n{keys}\n')
    return run_arguments("s.zarr", study="queued.toml")


def test_a_sweep_is_stopped_loses_a_job_and_ends_the_same(slurm):
    expected = undisturbed()
    arguments = with_cluster('jobs = 2\nqueue = "short"')
    with started(arguments, env=slurm) as run:
        wait_until(lambda: shards_done("s.zarr") > 10, run)
        run.send_signal(signal.SIGTERM)
        assert "Submitted to slurm" in finish(run, 128 + signal.SIGTERM)
    assert not ask(slurm, "squeue", "-h", "--states", "pending,running")
    with started(arguments, env=slurm) as run:
        wait_until(lambda: shards_done("s.zarr") > 100, run)
        ask(slurm, "scancel", ask(slurm, "squeue", "-h", "--states", "running", "-o", "%i")[0])
        assert "Resuming" in finish(run)
    assert not ask(slurm, "squeue", "-h", "--states", "pending,running")
    assert not list(Path().glob(".sweep-*.pem"))
    files = files_of("s.zarr")
    assert_same(files | {"zarr.json": b""}, expected | {"zarr.json": b""})  # whose pipeline has `[cluster]`


SLOW = """
import os, time

def model(a):
    job = int(os.environ.get("SLURM_JOB_ID", 0))
    time.sleep(1 if job else 0)
    return {"square": a * a, "job": job}
"""


def test_a_sweep_outlives_the_walltime(slurm):
    """Slurm's shortest walltime is a minute, and it looks every half minute, so no job has time for all the samples."""
    Path("slow.py").write_text(SLOW)
    cluster = 'kind = "slurm"\nhost = "127.0.0.1"\nwalltime = "00:01:00"\nqueue = "quiet"'
    Path("slow.toml").write_text(
        f'model = "slow.py:model"\n[design]\nsamples = 95\n[vary]\na = [0, 1]\n[cluster]\n{cluster}\n'
    )
    arguments = run_arguments("s.zarr", "--chunk-size", 1, "--no-indices", "--no-report", study="slow.toml")
    with started(arguments, env=slurm | {"SQUEUE_PARTITION": "short"}) as run:
        assert "takes its place (renewal 1 of 24)" in finish(run, seconds=600)
    results = sweep.open("s.zarr").compute()
    assert (results["status"] == 1).all()
    assert (results["square"] == results["a"] * results["a"]).all()
    first, *later = sorted(set(results["job"].values.astype(int)))
    assert later
    assert "DUE TO TIME LIMIT" in Path(f"slurm-{first}.out").read_text()
    assert not ask(slurm, "squeue", "--all", "-h", "--states", "pending,running")


@pytest.mark.parametrize(
    ("keys", "message"),
    [('queue = "nowhere"', "the queue refused the job"), ('prologue = ["exit 1"]', "jobs have ended")],
)
def test_jobs_that_never_work(slurm, keys, message):
    with started(with_cluster(keys), env=slurm) as run:
        assert message in finish(run, 2)
    assert not Path("s.zarr").exists()
