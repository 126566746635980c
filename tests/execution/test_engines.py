"""A dask scheduler with worker processes, S3, and job scripts. Every server is on loopback."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from running import (
    SHARDS,
    STUDY,
    assert_same,
    environment,
    files_of,
    finish,
    in_own_mounts,
    python_module,
    run_arguments,
    shards_done,
    started,
    undisturbed,
    wait_until,
)
from support import ROOT, SWEEP, command

import sweep
from sweep.execution.queues import job_script
from sweep.study.tables import ClusterTable

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.fixture
def env():
    yield environment("guard")
    assert not Path("guard/refused").exists(), Path("guard/refused").read_text()


@contextmanager
def dask_scheduler(folder):
    file, env = folder / "scheduler.json", environment(folder)
    arguments = python_module("dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file)
    with started(arguments, env=env, cwd=folder, **QUIET) as process:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), process)
        yield process, file
    assert not (folder / "refused").exists()


@pytest.fixture(scope="module")
def scheduler_file(tmp_path_factory):
    with dask_scheduler(tmp_path_factory.mktemp("scheduler")) as (_, file):
        yield file


@pytest.fixture
def client(scheduler_file):
    from distributed import Client

    with Client(scheduler_file=str(scheduler_file), set_as_default=False) as client:
        wait_until(lambda: not client.nthreads())
        yield client


def worker(file):
    return python_module("dask", "worker", "--scheduler-file", file, *LOOPBACK, "--nthreads", 1, "--no-nanny")


def test_two_workers_and_one_is_killed(scheduler_file, client, env):
    expected, address = undisturbed(), json.loads(scheduler_file.read_text())["address"]
    with ExitStack() as stack:
        workers = [stack.enter_context(started(worker(scheduler_file), env=env, **QUIET)) for _ in range(2)]
        client.wait_for_workers(2, timeout=120)
        run = stack.enter_context(started(run_arguments("s.zarr", "--scheduler", address), env=env))
        loads = []
        while shards_done("s.zarr") < 60 or not all(client.processing().values()):
            assert run.poll() is None, run.communicate()
            loads.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
            wait_until(lambda: shards_done("s.zarr") >= min(5 * len(loads), 60), run)
        workers[0].kill()
        assert shards_done("s.zarr") < SHARDS
        finish(run)
        assert_same(files_of("s.zarr"), expected)
        assert 0 < max(loads) < SHARDS * 0.6  # 64 for each thread, and some that are being released

        Path("points.csv").write_text("a\n" + "".join(f"{a}\n" for a in range(50)))
        table = sweep.Pipeline(
            model=lambda a: {"square": a * a, "pid": 0 * a + os.getpid()},
            design={"method": "table", "file": "points.csv"},
        )
        with client.as_current():
            by_custom = sweep.run(table, "current.zarr", chunk_size=7)
        for dataset in (by_custom, sweep.run(table, "given.zarr", scheduler=client, chunk_size=7)):
            np.testing.assert_array_equal(dataset["square"], np.arange(50) ** 2)
            assert set(dataset["pid"].values) == {workers[1].pid}
        assert client.status == "running"


def test_a_large_store_has_the_same_summary_after_a_killed_run_or_a_lost_worker(scheduler_file, client, env):
    Path("study.toml").write_text(STUDY.replace("60_000", "1_100_000"))
    sweep.run("study.toml", "whole.zarr", workers=1, chunk_size=20_000)
    expected = files_of("whole.zarr")
    assert "kept-results/summary-1.json.gz" in expected

    def under_way(store):
        arguments = run_arguments(store, "--chunk-size", 20_000, "--scheduler", scheduler_file)
        run = stack.enter_context(started(arguments, env=env))
        wait_until(lambda: shards_done(store) > 10, run)
        return run

    with ExitStack() as stack:
        workers = [stack.enter_context(started(worker(scheduler_file), env=env, **QUIET)) for _ in range(2)]
        client.wait_for_workers(2, timeout=120)
        (run := under_way("killed.zarr")).kill()
        run.wait()
        assert shards_done("killed.zarr") < 55
        sweep.run("study.toml", "killed.zarr", scheduler=client)
        run = under_way("lost.zarr")
        workers[0].kill()
        assert shards_done("lost.zarr") < 55
        finish(run)
    assert_same(files_of("killed.zarr"), expected)
    assert_same(files_of("lost.zarr"), expected)


def test_a_worker_of_another_version_is_refused_before_overwriting(scheduler_file, client, env):
    undisturbed()
    sweep.run("study.toml", "s.zarr", samples=2000)
    before = files_of("s.zarr")
    Path("guard/sweep").mkdir()
    shutil.copy(ROOT / "sweep/errors.py", "guard/sweep")
    text = (ROOT / "sweep/__init__.py").read_text()
    Path("guard/sweep/__init__.py").write_text(text.replace(sweep.__version__, "0.0.1"))
    with (
        started(worker(scheduler_file), env=env, **QUIET),
        pytest.raises(sweep.SweepError, match=f"runs harvest-sweep 0.0.1, but this is version {sweep.__version__}"),
    ):
        sweep.run("study.toml", "s.zarr", scheduler=scheduler_file, overwrite=True)
    assert_same(files_of("s.zarr"), before)


def test_a_worker_that_cannot_see_the_store(scheduler_file, client, env):
    undisturbed()
    Path("local").mkdir()
    if (blind := in_own_mounts('mount -t tmpfs none local; exec "$@"', *worker(scheduler_file))) is None:
        pytest.skip("needs a file system of its own")
    with started(blind, env=env, **QUIET), pytest.raises(sweep.SweepError, match="cannot see the store"):
        sweep.run("study.toml", "local/new/s.zarr", scheduler=client)
    assert os.listdir("local") == []


def test_the_scheduler_dies(tmp_path, env):
    expected = undisturbed()
    with (
        dask_scheduler(tmp_path / "scheduler") as (scheduler, file),
        started(worker(file), env=env, **QUIET),
        started(
            run_arguments("s.zarr", "--scheduler", file), env=env | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "3s"}
        ) as run,
    ):
        wait_until(lambda: shards_done("s.zarr") > 10, run)
        scheduler.kill()
        assert "run the same command again" in finish(run, 2)
    sweep.run("study.toml", "s.zarr")
    assert_same(files_of("s.zarr"), expected)


def test_an_adaptive_cluster_is_shown_enough_work_to_grow(client, env, scheduler_file):
    """dask never asks for more threads than it sees tasks."""

    def model(a):
        while "DASK_WORKER" in os.environ and not os.path.exists("go"):
            time.sleep(0.01)
        return {"y": a}

    def wanted(dask_scheduler):
        return dask_scheduler.adaptive_target(target_duration="1ms")  # so that only the number of tasks limits it

    study = sweep.Pipeline(model=model, design={"samples": 40}, vary={"a": [0, 1]})
    with started(worker(scheduler_file), env=env | {"DASK_WORKER": "1"}, **QUIET) as one, ThreadPoolExecutor(1) as pool:
        run = pool.submit(sweep.run, study, "s.zarr", scheduler=client, chunk_size=1, indices=False, report=False)
        try:
            wait_until(lambda: run.done() or client.run_on_scheduler(wanted) >= 32, one)
        finally:
            Path("go").touch()
        assert run.result().status.all()


@pytest.mark.parametrize("scheduler", ["nowhere.json", "study.toml", 8786])
def test_what_is_no_scheduler(scheduler):
    undisturbed()
    with pytest.raises(sweep.SweepError, match=r"scheduler file|scheduler must be a Client"):
        sweep.run("study.toml", "s.zarr", scheduler=scheduler)
    assert not Path("s.zarr").exists()


@pytest.fixture
def s3(env):
    """The environment of a process that may use the bucket `fish` on moto's server."""
    with (
        open("moto.log", "w") as log,
        started(python_module("moto.server", "-H", "127.0.0.1", "-p", 0), env=env, stdout=log, stderr=log) as server,
    ):
        url = wait_until(lambda: re.search(r"http://127\.0\.0\.1:\d+(?=\D)", Path("moto.log").read_text()), server)[0]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{url}/fish", method="PUT")).close()
        yield {name: value for name, value in env.items() if not re.match(r"AWS_|FSSPEC_|.*_PROXY$", name.upper())} | {
            "AWS_ENDPOINT_URL": url,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }


ON_S3 = """
import s3fs, sweep, xarray
from sweep.store.results import keep, kept
from sweep.store.verifying import verify

def refusal(out, **options):
    try:
        sweep.run("study.toml", out, **options)
    except sweep.SweepError as error:
        return str(error)

files, store = s3fs.S3FileSystem(use_listings_cache=False), "s3://fish/s.zarr"
assert 0 < len(files.find(f"{store}/status/c")) < 6
sweep.run("study.toml", store)
files.pipe_file(f"{store}/x/c/2", files.cat_file(f"{store}/x/c/3")[::-1])
assert list(verify(store).file) == ["x/c/2"]
dataset = sweep.run("study.toml", store)
files.get(store, "copy.zarr", recursive=True)
xarray.testing.assert_equal(dataset.drop_vars("sample").compute(), xarray.open_zarr(store).compute())
keep(dataset, "answer", xarray.Dataset({"n": 42}))
assert kept(sweep.open(store))["answer"].n == 42

files.pipe_file("fish/s.zarr2/thesis.txt", b"mine")
assert "not a store" in refusal("s3://fish/s.zarr2", overwrite=True)
assert "not a store" in refusal("s3://fish/s.zarr2/thesis.txt", overwrite=True)
assert "bucket does not exist" in refusal("s3://no-such-bucket/s.zarr")
assert "design.seed" in refusal(store, seed=1)
assert sweep.run("study.toml", store, samples=2000, overwrite=True).status.all()
assert len(files.find(f"{store}/x/c")) == 1 and not kept(sweep.open(store))
assert files.cat_file("fish/s.zarr2/thesis.txt") == b"mine"
"""


def test_s3_killed_damaged_and_overwritten(s3):
    undisturbed()
    sweep.run("study.toml", "local.zarr", workers=1, chunk_size=10_000)
    with started([*SWEEP, "run", "study.toml", "--out", "s3://fish/s.zarr", "--chunk-size", "10000"], env=s3) as run:
        wait_until(lambda: re.search(r"PUT /fish/s.zarr/status/c/1 ", Path("moto.log").read_text()), run)
    with started([sys.executable, "-c", ON_S3], env=s3) as rest:
        finish(rest)
    assert_same(files_of("copy.zarr"), files_of("local.zarr"))


BUSY_S3 = """
import errno, s3fs, sweep
from botocore.exceptions import EndpointConnectionError
from distributed import Client

clients, calls = [], []
make, call = s3fs.S3FileSystem.__init__, s3fs.S3FileSystem._call_s3

async def busy(self, method, *arguments, **options):
    calls.append(method)
    if method == "put_object" and calls.count(method) % 10 == 0:
        raise OSError(errno.EBUSY, "Please reduce your request rate")
    if method == "get_object" and calls.count(method) % 10 == 0:
        raise EndpointConnectionError(endpoint_url="the store")
    return await call(self, method, *arguments, **options)

s3fs.S3FileSystem.__init__ = lambda self, **options: clients.append(make(self, **options))
study = sweep.Pipeline(model=lambda a: {"y": 2 * a}, design={"samples": 12}, vary={"a": [0, 1]})
where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
with Client(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **where):
    sweep.run(study, "s3://fish/quiet.zarr", chunk_size=1)
    assert len(clients) < 8, f"{len(clients)} clients for 12 tasks"
    s3fs.S3FileSystem._call_s3 = busy
    results = sweep.run(study, "s3://fish/s.zarr", chunk_size=3).compute()
assert (results.y == 2 * results.a).all()
assert calls.count("put_object") > 10
"""


def test_tasks_share_an_s3_client_and_outlast_a_busy_service(s3):
    with started([sys.executable, "-c", BUSY_S3], env=s3) as run:
        finish(run)


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -p short", "#SBATCH -A fish", "#SBATCH --cpus-per-task=6", "#SBATCH -t 02:00:00"]),
        ("pbs", ["#PBS -q short", "#PBS -A fish", "#PBS -l select=1:ncpus=6:mem=12GB", "#PBS -l walltime=02:00:00"]),
        ("sge", ["#$ -q short", "#$ -P fish", "#$ -l h_rt=02:00:00"]),
    ],
)
def test_job_scripts(kind, lines):
    python = "/my env/$(x)/python"
    keys = {"cores": 6, "memory": "12GiB", "walltime": "02:00:00", "queue": "short", "account": "fish"}
    table = ClusterTable(kind=kind, python=python, prologue=["module load gcc"], **keys)
    for single_threaded, threads, processes in [(False, "3", "2"), (True, "1", "6")]:
        script = job_script(table, single_threaded=single_threaded).splitlines()
        assert set(lines) <= set(script)
        assert script[-2] == "module load gcc"
        words = shlex.split(script[-1])
        assert words[0] == python
        assert [words[words.index(flag) + 1] for flag in ("--nthreads", "--nworkers")] == [threads, processes]


@pytest.mark.parametrize("key", ["queue", "account", "walltime", "memory", "host", "interface", "python", "directives"])
def test_no_command_gets_into_a_job_script(key):
    value = ["-x\necho hello"] if key == "directives" else "1\necho hello"
    with pytest.raises(sweep.SweepError, match=rf"cluster\.{key}.*must look like"):
        sweep.Pipeline(model="schaefer", design={"samples": 9}, vary={"E": [0, 1]}, cluster={"kind": "pbs", key: value})


def test_a_cluster_pipeline_on_a_laptop(monkeypatch):
    Path("study.toml").write_text(f'{STUDY}\n[cluster]\nkind = "slurm"\njobs = 5\n')
    assert "#SBATCH -J sweep" in command("run", "study.toml", "--dry-run").stdout
    monkeypatch.setenv("PATH", "")
    with pytest.raises(sweep.SweepError, match=r"no `sbatch`.*--workers"):
        sweep.run("study.toml")
    assert os.listdir() == ["study.toml"]
    assert sweep.run("study.toml", workers=1).status.all()
