"""`[cluster]`: workers as jobs on Slurm, PBS or SGE, in dask-jobqueue's scripts, with the scheduler in this process."""

import os
import shlex
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Client, Security

from sweep.errors import SweepError
from sweep.execution.batch import SUBMIT, Jobs
from sweep.execution.job import Engine
from sweep.execution.remote import Remote, quiet_dask_logs
from sweep.store.lease import Lease, Log
from sweep.study.tables import ClusterTable

_MAX_THREADS = 4  # in a worker process: between kernels they share the GIL
_GB_PER_CORE = 2  # a worker needs well under half of this, and most nodes have it


def job_script(table: ClusterTable, *, single_threaded: bool) -> str:
    """As it is submitted, but for what is known only then. Starts nothing."""
    address = f"{_protocol(table)}{table.host or '<this machine>'}:<port>"
    return _script(table, single_threaded, Path("<key file>") if table.tls else None, address, "<job>")


@contextmanager
def on_queue(table: ClusterTable, lease: Lease | None, log: Log, *, single_threaded: bool) -> Iterator[Engine]:
    job_class = _job_class(table)
    if not shutil.which(SUBMIT[table.kind]):
        raise SweepError(
            f"cluster: there is no `{SUBMIT[table.kind]}` on this machine."
            " Run this on the cluster's login node, or add --workers N to run here."
        )
    with quiet_dask_logs(), ExitStack() as stack:
        keys = stack.enter_context(_temporary_keys()) if table.tls else None
        cluster = stack.enter_context(_cluster(table, job_class, single_threaded, keys))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        if _loopback(table) and not table.host:
            log("This machine's name stands for loopback, which other nodes cannot reach. Set cluster.interface.")
        jobs = Jobs(table, partial(_script, table, single_threaded, keys, cluster.scheduler_address), log)
        stack.callback(jobs.cancel)
        jobs.submit()
        yield Remote(client, lease, log, jobs.tend).checked()


def _script(table: ClusterTable, single_threaded: bool, keys: Path | None, address: str, name: str) -> str:
    options = _job_options(table, single_threaded, keys)
    return _job_class(table)(address, name=name, protocol=_protocol(table), **options).job_script()


def _job_class(table: ClusterTable) -> Any:
    try:
        from dask_jobqueue import pbs, sge, slurm
    except ImportError:
        raise SweepError("cluster: needs the cluster extra. Run `pip install dask-jobqueue cryptography`.") from None
    return {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob}[table.kind]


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
    descriptor, name = tempfile.mkstemp(dir=".", prefix=".sweep-", suffix=".pem")  # only the user reads it
    path = Path(name).absolute()
    try:
        with open(descriptor, "w", encoding="ascii") as file:  # NFS shows other nodes a file only once it is closed
            file.write(made.tls_worker_key + made.tls_worker_cert)
            file.flush()
            os.fsync(file.fileno())
        yield path
    finally:
        with suppress(OSError):
            path.unlink()


def _cluster(table: ClusterTable, job_class: Any, single_threaded: bool, keys: Path | None) -> Any:
    """It holds the scheduler only. It can neither tell that a job has ended, nor cancel one on another cluster."""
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
