"""Whatever befalls a run, running it again gives the store of an undisturbed one, byte for byte."""

import json
import random
import shlex
import signal
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from running import (
    CHUNK,
    SHARDS,
    assert_same,
    files_of,
    finish,
    in_own_mounts,
    run_arguments,
    shards_done,
    stamps_of,
    started,
    undisturbed,
    wait_until,
)
from support import SWEEP, command

import sweep
from sweep.store.reading import flat
from sweep.store.verifying import verify

resource = pytest.importorskip("resource", reason="needs the signals and limits of POSIX")


@pytest.fixture
def expected():
    return undisturbed()


def resume(store="s.zarr", **options):
    return sweep.run("study.toml", store, chunk_size=CHUNK, **options)


def test_killed_again_and_again(expected):
    chance = random.Random(1)
    moments = [lambda: Path("s.zarr").exists(), lambda: Path("s.zarr/zarr.json").exists()]
    moments += [lambda n=n: shards_done("s.zarr") >= n for n in sorted(chance.sample(range(1, SHARDS - 100), 4))]
    committed = {}
    for moment in moments:
        with started(run_arguments("s.zarr", "--workers", 2)) as run:
            wait_until(moment, run)
            time.sleep(chance.uniform(0, 0.003))
            run.kill()
            finish(run, -signal.SIGKILL)
        now = {name: stamp for name, stamp in stamps_of("s.zarr").items() if name.startswith("status/c/")}
        assert committed.items() <= now.items()  # nothing that was done is done again
        committed, files = now, files_of("s.zarr")
        for name in committed:
            assert all(files[other] == expected[other] for other in (name.replace("status", v) for v in "rEx"))
    assert 0 < len(committed) < SHARDS
    with started(run_arguments("s.zarr")) as run:
        assert f"Resuming s.zarr: {len(committed) * CHUNK:,} of 60,000" in finish(run)
    assert_same(files_of("s.zarr"), expected)
    assert committed.items() <= stamps_of("s.zarr").items()


def test_killed_while_overwriting(expected):
    resume(seed=4)
    with started(run_arguments("s.zarr", "--overwrite")) as run:
        wait_until(lambda: shards_done("s.zarr") < SHARDS, run)
        run.kill()
    assert list(verify("s.zarr").query("stop > 0").file) == []
    resume(overwrite=True)
    assert_same(files_of("s.zarr"), expected)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_and_says_how_to_go_on(expected, number):
    with started(run_arguments("s 1.zarr", "--overwrite")) as run:
        wait_until(lambda: shards_done("s 1.zarr") > 5, run)
        run.send_signal(number)
        notes = finish(run, 128 + number)
    assert shlex.split(notes.splitlines()[-1]) == ["sweep", *run_arguments("s 1.zarr")[len(SWEEP) :]]
    assert shards_done("s 1.zarr") < SHARDS
    assert not Path("s 1.zarr/.sweep-runs").exists()
    resume("s 1.zarr")
    assert_same(files_of("s 1.zarr"), expected)


def test_a_second_run_is_refused_and_info_sees_the_first(expected):
    with started(run_arguments("s.zarr")) as first:
        wait_until(lambda: shards_done("s.zarr") > 5, first)
        first.send_signal(signal.SIGSTOP)
        for options in ({}, {"overwrite": True, "seed": 9}):
            with pytest.raises(sweep.SweepError, match=f"in use by another run .process {first.pid} "):
                resume(**options)
        told = command("info", "s.zarr").stdout
        assert f"unfinished: {shards_done('s.zarr') * CHUNK:,} of 60,000 samples" in told
        assert f"process {first.pid}" in told
        first.send_signal(signal.SIGCONT)
        finish(first)
    assert_same(files_of("s.zarr"), expected)


def test_a_run_that_was_taken_for_dead_writes_no_more(expected, monkeypatch):
    monkeypatch.setattr("sweep.store.lease._EXPIRY_SECONDS", 0.5)
    with started(run_arguments("s.zarr", "--seed", 9)) as sleeper:
        wait_until(lambda: shards_done("s.zarr") > 5, sleeper)
        sleeper.send_signal(signal.SIGSTOP)
        wait_until(lambda: psutil.Process(sleeper.pid).status() == psutil.STATUS_STOPPED)
        (lease,) = Path("s.zarr/.sweep-runs").iterdir()
        elsewhere = lease.rename(lease.with_name("elsewhere-1-1-1"))
        (elsewhere / "run.json").write_text(json.dumps({"host": "node7", "pid": 1, "time": 0, "progress": ""}))
        resume(overwrite=True)
        sleeper.send_signal(signal.SIGCONT)
        assert "taken over by another run" in finish(sleeper, 2)
    assert_same(files_of("s.zarr"), expected)


def test_a_disk_that_fills(expected):
    Path("disk").mkdir()
    script = """
        mount -t tmpfs -o size=40m none disk
        "$@" 2>first.log & run=$!
        until [ -e disk/s.zarr/status/c/20 ]; do kill -0 $run; sleep 0.01; done
        kill -STOP $run; cat /dev/zero >disk/ballast || true; kill -CONT $run
        wait $run || echo $? >first.status
        "$@" 2>second.log || true
        rm disk/ballast
        "$@"
        cp -r disk/s.zarr s.zarr
    """
    if (arguments := in_own_mounts(script, *run_arguments("disk/s.zarr"))) is None:
        pytest.skip("needs a file system of its own")
    with started(arguments) as scenario:
        assert "Resuming" in finish(scenario)
    assert Path("first.status").read_text() == "2\n"
    assert "No space left on device. What was finished is kept. Free some space" in Path("first.log").read_text()
    assert "of space is free there" in Path("second.log").read_text()
    assert_same(files_of("s.zarr"), expected)


def test_a_write_that_passes_the_limit_on_file_size():
    undisturbed()
    sweep.run("study.toml", "whole.zarr", chunk_size=30_000)
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))  # noqa: E731
    with started([*SWEEP, "run", "study.toml", "--out", "s.zarr", "--chunk-size", "30000"], preexec_fn=limit) as run:
        assert "File too large" in finish(run, 2)
    assert not flat("s.zarr").status.any()
    sweep.run("study.toml", "s.zarr")
    assert_same(files_of("s.zarr"), files_of("whole.zarr"))


def test_a_truncated_chunk_is_never_read_and_is_redone(expected):
    resume()
    Path("s.zarr/yield/c/7").write_bytes(expected["yield/c/7"][:-9])
    with pytest.raises(sweep.SweepError, match=r"yield/c/7 is cut short.*--verify"):
        sweep.open("s.zarr")["yield"].mean().compute()
    before = stamps_of("s.zarr")
    resume()
    assert_same(files_of("s.zarr"), expected)
    assert {name.split("/")[2] for name, stamp in stamps_of("s.zarr").items() if stamp != before[name]} == {"7"}


def test_verify_marks_every_kind_of_damage(expected):
    resume()
    flipped = bytearray(expected["x/c/3"])
    flipped[100] ^= 1
    damage = {"x/c/3": flipped, "equilibria/c/5/0": None, "status/c/8": b"", "r/c/9": expected["r/c/9"] + b"0"}
    damage |= {"equilibrium/c/0": b"?", "stable/zarr.json": None}
    for name, data in damage.items():
        Path("s.zarr", name).unlink() if data is None else Path("s.zarr", name).write_bytes(data)
    found = command("info", "s.zarr", "--verify", "--format", "json", status=1)
    assert {row["file"] for row in json.loads(found.stdout)} == set(damage)
    assert "800 samples are marked as not run" in found.stderr
    assert set(np.flatnonzero(flat("s.zarr").status == 0) // CHUNK) == {3, 5, 8, 9}
    resume()
    assert_same(files_of("s.zarr"), expected)
    assert verify("s.zarr").empty


FUNCTION = """
import os, pathlib, time

def model(a):
    pathlib.Path(f"pid-{os.getpid()}").touch()
    if pathlib.Path("trouble").exists() and len(a) == 10 and a.min() > 50:
        os._exit(1) if pathlib.Path("trouble").read_text() == "crash" else time.sleep(600)
    return {"square": a * a}
"""


@pytest.fixture
def function_study():
    Path("model.py").write_text(FUNCTION)
    Path("points.csv").write_text("a\n" + "".join(f"{a}\n" for a in range(100)))
    Path("f.toml").write_text('model = "model.py:model"\n[design]\nmethod = "table"\nfile = "points.csv"\n')
    return [*SWEEP, "run", "f.toml", "--out", "f.zarr", "--chunk-size", "10", "--workers", "2"]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_worker_processes_end_with_their_run(function_study, number):
    Path("trouble").write_text("hang")
    with started(function_study) as run:
        wait_until(lambda: shards_done("f.zarr") == 6, run)
        children = psutil.Process(run.pid).children(recursive=True)
        assert any(Path(f"pid-{child.pid}").exists() for child in children)
        run.send_signal(number)
        run.communicate(timeout=60)  # returns once every process has let go of the pipes
    Path("trouble").unlink()
    dataset = sweep.run("f.toml", "f.zarr", scheduler="threads")
    np.testing.assert_array_equal(dataset["square"], np.arange(100) ** 2)


def test_a_crashing_function_in_a_script_with_no_main_guard(function_study):
    Path("trouble").write_text("crash")
    Path("script.py").write_text(
        "import os, sweep\n"
        "try:\n    sweep.run('f.toml', 'f.zarr', chunk_size=10, workers=1)\n"
        "except sweep.SweepError as error:\n    print(error)\n"
        "os.remove('trouble')\n"
        "print(int(sweep.run('f.toml', 'f.zarr', workers=1)['square'].sum()))\n"
    )
    with started([sys.executable, "script.py"]) as script:
        printed, notes = script.communicate(timeout=240)
    assert printed.startswith("a worker process died"), notes
    assert printed.splitlines()[1:] == [str(99 * 100 * 199 // 6)]
