"""`[cluster]` against a stand-in for Slurm's three commands, whose jobs are real workers on loopback."""

import os
import signal
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from running import STUDY, environment, run_arguments, started, wait_until

import sweep
from sweep.execution import batch, remote
from sweep.study.tables import ClusterTable

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="queues run shell scripts")

# A file in jobs/ stands for a job that has not ended. The variables say where it goes, and what sbatch says first.
COMMANDS = {
    "sbatch": """
        [ -e refuse ] && { echo "sbatch: error: AssocMaxSubmitJobLimit" >&2; exit 1; }
        echo >> submitted; job=$((4700 + $(wc -l < submitted))); : > jobs/$job
        if [ -e start ]; then
            cp "$1" $job.sh
            (JOB=$job sh $job.sh & echo $! > jobs/$job; wait; rm -f jobs/$job) > $job.log 2>&1 < /dev/null &
        fi
        echo "$BANNER"; echo "Submitted batch job $job${OTHER_CLUSTER:+ on cluster $OTHER_CLUSTER}"
    """,
    "squeue": """
        [ -e down ] && exit 1
        [ -n "$SQUEUE_PARTITION" ] && exit 0
        case "$*" in *${HIDDEN:+--all}*${OTHER_CLUSTER:+--clusters=$OTHER_CLUSTER}*) ;; *) exit 0;; esac
        [ -n "$OTHER_CLUSTER" ] && echo "CLUSTER: $OTHER_CLUSTER"
        ls jobs
    """,
    "scancel": """
        [ -z "$OTHER_CLUSTER" ] || [ "$1" = --clusters=$OTHER_CLUSTER ] || exit 1
        for job; do [ -e jobs/$job ] && mv jobs/$job cancelled/; done
    """,
}
SITES = {"OTHER_CLUSTER": "big", "HIDDEN": "yes", "SQUEUE_PARTITION": "short", "BANNER": "You have used 93% of 500 h"}


@pytest.fixture(autouse=True)
def slurm(monkeypatch):
    for folder in ("bin", "jobs", "cancelled"):
        Path(folder).mkdir()
    for name, script in COMMANDS.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{script}")
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", environment("guard")["PYTHONPATH"])
    for name in SITES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(batch, "_POLL_SECONDS", 0)
    monkeypatch.setattr(remote, "_POLL_SECONDS", 0.05)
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


def run(model=lambda a: {"square": a * a}, **keys):
    cluster = {"kind": "slurm", "host": "127.0.0.1"}
    study = sweep.Pipeline(model=model, design={"samples": 8}, vary={"a": [0, 1]}, cluster=cluster, **keys)
    return sweep.run(study, "s.zarr", chunk_size=1)


def before_each(monkeypatch, command, action):
    start = subprocess.Popen.__init__

    def watched(self, arguments, *rest, **options):
        if arguments[0] == command:
            action()
        start(self, arguments, *rest, **options)

    monkeypatch.setattr(subprocess.Popen, "__init__", watched)


@pytest.mark.parametrize("site", SITES)
def test_a_job_that_is_hard_to_find_is_waited_for_and_cancelled(monkeypatch, site):
    class Impatient(BaseException):
        """As Ctrl-C is."""

    patience = iter(range(3))

    def look():
        if next(patience, None) is None:
            raise Impatient

    monkeypatch.setenv(site, SITES[site])
    before_each(monkeypatch, "squeue", look)
    with pytest.raises(Impatient):
        run()
    assert (queued(), os.listdir("cancelled")) == ([], ["4701"])


@pytest.mark.parametrize("nohup", [False, True])
def test_a_lost_terminal_cancels_the_jobs_unless_the_run_was_meant_to_outlast_it(nohup):
    Path("study.toml").write_text(f'{STUDY}\n[cluster]\nkind = "slurm"\nhost = "127.0.0.1"\n')
    window, terminal = os.openpty()
    prefix = ["sh", "-c", 'trap "" HUP; exec "$@"', "sh"] * nohup
    with started([*prefix, *run_arguments("s.zarr")], stderr=terminal) as run:
        os.close(terminal)
        said = b""
        while b"Submitted" not in said:
            said += os.read(window, 1000)
        os.close(window)
        run.send_signal(signal.SIGHUP)
        if nohup:
            run.terminate()
        wait_until(lambda: run.send_signal(signal.SIGHUP) or run.poll() is not None)
    assert run.returncode == 128 + (signal.SIGTERM if nohup else signal.SIGHUP)
    assert (queued(), list(Path().glob("*.pem"))) == ([], [])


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
    results = run(model).compute()
    assert (results["square"] == results["a"] * results["a"]).all()
    assert sorted(results["job"].values) == [4701] * 3 + [4702] * 5
    assert os.listdir("cancelled") == ["4702"]


def test_sobol_rows_of_a_function_get_jobs_of_their_own():
    def model(a):
        Path(f"called-in-{os.environ.get('JOB', 'client')}").touch()
        return {"square": a * a}

    Path("start").touch()
    run(model, sensitivity={"samples": 32})
    assert sorted(os.listdir("cancelled")) == ["4701", "4702"]
    assert Path("called-in-4702").exists()
    assert sweep.sensitivity("s.zarr")["ST"].item() == pytest.approx(1, abs=0.2)


def test_the_key_is_on_disk_and_closed_before_a_job_can_start(monkeypatch):
    synced, found, fsync = {}, {}, os.fsync

    def noting(descriptor):
        synced[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size
        fsync(descriptor)

    def look():
        (key,) = Path().absolute().glob(".sweep-*.pem")
        found["closed"] = str(key) not in [file.path for file in psutil.Process().open_files()]
        found["on disk"] = synced.get(key.stat().st_ino) == len(key.read_bytes()) > 0
        found["private"] = stat.S_IMODE(key.stat().st_mode) == 0o600

    monkeypatch.setattr(os, "fsync", noting)
    before_each(monkeypatch, "sbatch", look)
    Path("refuse").touch()
    with pytest.raises(sweep.SweepError, match="the queue refused the job"):
        run()
    assert found == {"closed": True, "on disk": True, "private": True}
    assert not list(Path().glob("*.pem"))
