"""`[cluster]`: workers as jobs on Slurm, PBS or SGE, through dask-jobqueue, with the scheduler in this process."""

import getpass
import math
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security, Status

from sweep.errors import SweepError
from sweep.execution.job import Engine
from sweep.execution.remote import Remote, quiet_dask_logs
from sweep.store.lease import Lease, Log
from sweep.study.tables import ClusterTable

_MAX_THREADS = 4  # in a worker process: between kernels they share the GIL
_GB_PER_CORE = 2  # a worker needs well under half of this, and most nodes have it
_POLL_SECONDS = 15  # between questions to the queue, and only while there is no worker


def job_script(table: ClusterTable, *, single_threaded: bool) -> str:
    """As it is submitted, but for what is known only then. Starts nothing."""
    options = _job_options(table, single_threaded, Path("<key file>") if table.tls else None)
    address = f"{_protocol(table)}{table.host or '<this machine>'}:<port>"
    return _job_class(table)(address, name="<job>", protocol=_protocol(table), **options).job_script()


@contextmanager
def on_queue(table: ClusterTable, lease: Lease | None, log: Log, *, single_threaded: bool) -> Iterator[Engine]:
    job_class = _job_class(table)
    if not shutil.which(job_class.submit_command):
        raise SweepError(
            f"cluster: there is no `{job_class.submit_command}` on this machine."
            " Run this on the cluster's login node, or add --workers N to run here."
        )
    with quiet_dask_logs(), ExitStack() as stack:
        keys = stack.enter_context(_temporary_keys()) if table.tls else None
        cluster = stack.enter_context(_cluster(table, job_class, single_threaded, keys))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        if _loopback(table) and not table.host:
            log("This machine's name stands for loopback, which other nodes cannot reach. Set cluster.interface.")
        jobs = _submit(cluster, table.jobs, log)
        log(f"Submitted to {table.kind}: {' '.join(jobs)}. The queue writes their logs, by default in this folder.")
        yield Remote(client, lease, log, _QueueListing(table.kind, jobs).has_none).checked()


def _job_class(table: ClusterTable) -> Any:
    try:
        from dask_jobqueue import pbs, sge, slurm
    except ImportError:
        raise SweepError("cluster: needs the cluster extra. Run `pip install dask-jobqueue cryptography`.") from None
    base: Any = {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob}[table.kind]

    class Job(base):
        def __init__(self, *arguments: Any, security: Any = None, **options: Any) -> None:
            super().__init__(*arguments, **options)  # it would put the key's path in the script unquoted
            self.refusal = ""

        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError, OSError) as error:  # dask could not close a cluster after it
                self.refusal, self.status = " ".join(str(error).rpartition("stderr:")[2].split()), Status.running

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed

    return Job


def _job_options(table: ClusterTable, single_threaded: bool, keys: Path | None) -> dict[str, Any]:
    """None leaves an option to dask-jobqueue's own configuration files, where a site may have set it."""
    threads = 1 if single_threaded else max(n for n in range(1, _MAX_THREADS + 1) if table.cores % n == 0)
    arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if loopback := _loopback(table):
        arguments += ["--host", loopback]  # else a worker listens on every interface
    for flag in ("--tls-ca-file", "--tls-cert", "--tls-key") if keys else ():
        arguments += [flag, shlex.quote(str(keys))]
    options = {
        "job_name": "sweep",
        "cores": table.cores,
        "processes": table.cores // threads,
        "memory": table.memory or f"{_GB_PER_CORE * table.cores}GB",
        "walltime": table.walltime,
        "queue": table.queue,
        "project" if table.kind == "sge" else "account": table.account,
        "interface": table.interface,
        "python": shlex.quote(table.python or sys.executable),
        "worker_extra_args": arguments,
        "job_extra_directives": list(table.directives) or None,
        "job_script_prologue": list(table.prologue) or None,
    }
    return options | ({"resource_spec": table.resources} if table.resources else {})


def _loopback(table: ClusterTable) -> str | None:
    """The scheduler's address, if only this machine can reach it."""
    try:
        address = "" if table.interface else socket.gethostbyname(table.host or socket.gethostname())
    except OSError:
        return None
    return address if address.startswith("127.") else None


def _protocol(table: ClusterTable) -> str:
    return "tls://" if table.tls else "tcp://"


@contextmanager
def _temporary_keys() -> Iterator[Path]:
    """Without them, anyone on the cluster's network could have the workers run code as the user."""
    try:
        made = Security.temporary()
    except ImportError:
        raise SweepError("cluster.tls: needs the cluster extra. Run `pip install cryptography`.") from None
    with tempfile.NamedTemporaryFile("w", dir=".", prefix=".sweep-", suffix=".pem") as file:  # only the user reads it
        file.write(made.tls_worker_key + made.tls_worker_cert)
        file.flush()
        yield Path(file.name).absolute()


def _cluster(table: ClusterTable, job_class: Any, single_threaded: bool, keys: Path | None) -> Any:
    from dask_jobqueue import JobQueueCluster

    # Given no host, dask would listen on every interface, and guess its address from the route to a public one.
    where = {"interface": table.interface} if table.interface else {"host": table.host or socket.gethostname()}
    files = {f"tls_{role}_{part}": str(keys) for role in ("client", "scheduler", "worker") for part in ("key", "cert")}
    try:
        return JobQueueCluster(
            job_cls=job_class,
            name="sweep",
            silence_logs=False,
            protocol=_protocol(table),
            security=Security(require_encryption=True, tls_ca_file=str(keys), **files) if keys else None,
            scheduler_options={**where, "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **_job_options(table, single_threaded, keys),
        )
    except (RuntimeError, ValueError, OSError) as error:
        raise SweepError(
            f"cluster: the scheduler cannot listen at {next(iter(where.values()))!r} ({error})."
            " Set host or interface to one by which the nodes reach this machine."
        ) from None


def _submit(cluster: Any, count: int, log: Log) -> list[str]:
    async def submit() -> None:
        cluster.scale(jobs=count)
        await cluster

    cluster.sync(submit)
    accepted = [job.job_id for job in cluster.workers.values() if job.job_id]
    refusals = [job.refusal for job in cluster.workers.values() if not job.job_id]
    if not accepted:
        raise SweepError(f"cluster: the queue refused the job ({refusals[0]}). See its script with --dry-run.")
    if refusals:
        log(f"The queue refused {len(refusals)} of the jobs ({refusals[0]}). Going on with the others.")
    return accepted


class _QueueListing:
    """The queue's own list of jobs."""

    def __init__(self, kind: str, jobs: list[str]) -> None:
        self.command = ["squeue", "-h", "-o", "%i", "-u", getpass.getuser()] if kind == "slurm" else ["qstat"]
        self.jobs, self.asked = set(jobs), -math.inf

    def has_none(self) -> bool:
        """False whenever the queue gives no clear answer."""
        if time.monotonic() - self.asked < _POLL_SECONDS:
            return False
        self.asked = time.monotonic()
        try:
            listed = subprocess.run(self.command, capture_output=True, text=True, check=True, timeout=30).stdout
        except (OSError, subprocess.SubprocessError):
            return False
        return self.jobs.isdisjoint(re.findall(r"^\s*(\d+)", listed, re.MULTILINE))
