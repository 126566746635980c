"""`[cluster]` against a stand-in for Slurm's three commands, whose jobs are real workers on loopback."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from running import environment

import sweep
from sweep.execution import batch, queues, remote
from sweep.study.tables import ClusterTable

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="queues run shell scripts")

# Every job goes to a hidden partition of the cluster "big". A file in jobs/ stands for a job that has not ended.
COMMANDS = {
    "sbatch": """
        [ -e refuse ] && { echo "sbatch: error: AssocMaxSubmitJobLimit" >&2; exit 1; }
        echo >> submitted; job=$((4700 + $(wc -l < submitted))); : > jobs/$job
        if [ -e start ]; then
            cp "$1" $job.sh
            (JOB=$job sh $job.sh & echo $! > jobs/$job; wait; rm -f jobs/$job) > $job.log 2>&1 < /dev/null &
        fi
        echo "Your group has used 93% of its hours"; echo "Submitted batch job $job on cluster big"
    """,
    "squeue": """
        [ -e down ] && exit 1
        [ -n "$SQUEUE_PARTITION" ] && exit 0
        case "$*" in *--all*--clusters=big*) echo "CLUSTER: big"; ls jobs;; esac
    """,
    "scancel": """
        [ "$1" = --clusters=big ] || exit 1
        shift; for job; do [ -e jobs/$job ] && mv jobs/$job cancelled/; done
    """,
}


@pytest.fixture(autouse=True)
def slurm(monkeypatch):
    for folder in ("bin", "jobs", "cancelled"):
        Path(folder).mkdir()
    for name, script in COMMANDS.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{script}")
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", environment("guard")["PYTHONPATH"])
    monkeypatch.setenv("SQUEUE_PARTITION", "short")
    monkeypatch.setattr(batch, "_POLL_SECONDS", 0)
    monkeypatch.setattr(remote, "_NO_WORKERS_SECONDS", 0)
    yield
    for job in [*Path("jobs").iterdir(), *Path("cancelled").iterdir()]:
        with suppress(ValueError, OSError, psutil.Error):
            script = psutil.Process(int(job.read_text()))
            for process in [*script.children(recursive=True), script]:
                process.kill()
    assert not Path("guard/refused").exists()


def submitted(**keys):
    jobs = batch.Jobs(ClusterTable(kind="slurm", **keys), str, print)
    jobs.submit()
    return jobs


def queued():
    return sorted(os.listdir("jobs"))


def test_jobs_that_wait_in_a_hidden_partition_of_another_cluster_are_seen_and_cancelled():
    jobs = submitted(jobs=2)
    assert jobs.tend(threads=0, done=5) is None
    assert queued() == ["4701", "4702"]
    jobs.cancel()
    assert queued() == []


def test_a_job_is_replaced_up_to_the_limit():
    jobs = submitted(jobs=2, renewals=2)
    for done, ended, left in [(1, "4701", ["4702", "4703"]), (2, "4703", ["4702", "4704"]), (3, "4704", ["4702"])]:
        os.remove(f"jobs/{ended}")
        assert jobs.tend(threads=1, done=done) is None
        assert queued() == left
    jobs = submitted(renewals=0)
    os.remove("jobs/4705")
    assert "cluster.renewals = 0 allows no more" in jobs.tend(threads=0, done=1)


def test_a_job_is_not_replaced_without_progress():
    jobs = submitted()
    os.remove("jobs/4701")
    assert jobs.tend(threads=0, done=7) is None
    os.remove("jobs/4702")
    assert "without finishing a chunk" in jobs.tend(threads=0, done=7)
    assert queued() == []


@pytest.mark.parametrize("trouble", ["down", "refuse"])
def test_a_queue_in_trouble_is_asked_again(trouble):
    jobs = submitted()
    os.remove("jobs/4701")
    Path(trouble).touch()
    assert jobs.tend(threads=0, done=1) is None
    assert queued() == []
    Path(trouble).unlink()
    assert jobs.tend(threads=0, done=1) is None
    assert queued() == ["4702"]


def test_a_run_outlives_its_first_job():
    def model(a):
        job = int(os.environ.get("JOB", 0))
        if job == 4701 and len(list(Path("s.zarr/status/c").glob("*"))) >= 3:  # its walltime
            for process in [psutil.Process().parent(), psutil.Process()]:
                process.kill()
        return {"square": a * a, "job": job}

    Path("start").touch()
    cluster = {"kind": "slurm", "host": "127.0.0.1"}
    study = sweep.Pipeline(model=model, design={"samples": 8}, vary={"a": [0, 1]}, cluster=cluster)
    results = sweep.run(study, "s.zarr", chunk_size=1, indices=False, report=False).compute()
    assert (results["square"] == results["a"] * results["a"]).all()
    assert sorted(results["job"].values) == [4701] * 3 + [4702] * 5
    assert os.listdir("cancelled") == ["4702"]


def test_the_key_is_on_disk_and_closed_before_a_job_can_start(monkeypatch):
    synced, fsync = {}, os.fsync

    def noting(descriptor):
        synced[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", noting)
    with queues._temporary_keys() as key:
        assert synced[key.stat().st_ino] == len(key.read_bytes()) > 0
        assert str(key) not in [file.path for file in psutil.Process().open_files()]
        assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert not key.exists()
