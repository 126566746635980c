"""A run's jobs on Slurm, PBS or SGE: submit them, replace those that end, and cancel the rest."""

import getpass
import itertools
import math
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sweep.errors import SweepError
from sweep.store.lease import Log
from sweep.study.tables import ClusterTable

SUBMIT = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub"}
_POLL_SECONDS = 15.0  # between questions to the queue, and only while workers are missing
_ANSWER_SECONDS = 120.0  # a busy controller can take a minute
# Slurm names the cluster if it was given a choice. The last is for `--parsable`, and for PBS and SGE.
_RECEIPTS = (r"Submitted batch job (\d+)(?: on cluster (\S+))?", r"(?m)^(\d+)(?:;(\S+))?$", r"(\d+)()")


class _QueueError(Exception):
    """A command of the queue has failed. The message is what it said."""


@dataclass(frozen=True)
class _Job:
    number: str
    cluster: str  # empty for the one that this machine belongs to


@dataclass
class _Slot:
    """One of `cluster.jobs`, which a succession of jobs fills."""

    job: _Job
    done_before: int = 0  # the tasks that were finished when it was submitted
    renewals: int = 0


class Jobs:
    """`script` gives the text of a job from a name for its workers."""

    def __init__(self, table: ClusterTable, script: Callable[[str], str], log: Log) -> None:
        self.table, self.script, self.log = table, script, log
        self._slots: list[_Slot] = []
        self._names, self._asked_at = (f"sweep-{n}" for n in itertools.count()), -math.inf

    def submit(self) -> None:
        refusals = []
        for _ in range(self.table.jobs):
            try:
                self._slots.append(_Slot(self._submit()))
            except _QueueError as error:
                refusals.append(error)
        if not self._slots:
            raise SweepError(f"cluster: the queue refused the job ({refusals[0]}). See its script with --dry-run.")
        if refusals:
            self.log(f"The queue refused {len(refusals)} of the jobs ({refusals[0]}). Going on with the others.")
        numbers = " ".join(slot.job.number for slot in self._slots)
        self.log(f"Submitted to {self.table.kind}: {numbers}. The queue writes their logs, by default in this folder.")

    def tend(self, threads: int, done: int) -> str | None:
        """Replaces each job that has ended, if the run has advanced since it was submitted.

        Gives the reason if no job is left. A queue that gives no clear answer is taken to hold them all.
        """
        if threads >= len(self._slots) * self.table.cores or time.monotonic() - self._asked_at < _POLL_SECONDS:
            return None
        try:
            listed = self._listed()
        except _QueueError:
            return None
        finally:
            self._asked_at = time.monotonic()
        ended = [slot for slot in self._slots if slot.job not in listed]
        useful = [slot for slot in ended if done > slot.done_before]
        renewable = [slot for slot in useful if slot.renewals < self.table.renewals]
        for slot in renewable:
            self._renew(slot, done)
        if renewable or len(ended) < len(self._slots):
            return None
        if len(useful) == len(ended):
            return f"all of the cluster's jobs have ended, and cluster.renewals = {self.table.renewals} allows no more."
        return "all of the cluster's jobs have ended, the last without finishing a chunk. See their logs and walltime."

    def cancel(self) -> None:
        command = "scancel" if self.table.kind == "slurm" else "qdel"
        for cluster, numbers in self._by_cluster().items():
            with suppress(_QueueError):  # some have ended already
                _call(command, *_on(cluster), *numbers)

    def _renew(self, slot: _Slot, done: int) -> None:
        ended = f"Job {slot.job.number} has ended"
        slot.renewals += 1
        try:
            slot.job, slot.done_before = self._submit(), done
        except _QueueError as error:
            return self.log(f"{ended}, and the queue refused another ({error}).")
        self.log(f"{ended}, and {slot.job.number} takes its place (renewal {slot.renewals} of {self.table.renewals}).")

    def _submit(self) -> _Job:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "sweep.sh")
            file.write_bytes(os.fsencode(self.script(next(self._names))))
            receipt = _call(SUBMIT[self.table.kind], str(file))
        for pattern in _RECEIPTS:
            if found := re.search(pattern, receipt):
                return _Job(found[1], found[2] or "")
        raise _QueueError(f"its answer names no job: {receipt.strip()!r}")

    def _listed(self) -> set[_Job]:
        # Without --all, squeue leaves out hidden partitions.
        squeue = ["squeue", "--all", "-h", "-o", "%i", "-u", getpass.getuser()]
        command = squeue if self.table.kind == "slurm" else ["qstat"]
        return {
            _Job(number, cluster)
            for cluster in self._by_cluster()
            for number in re.findall(r"(?m)^\s*(\d+)", _call(*command, *_on(cluster)))
        }

    def _by_cluster(self) -> dict[str, list[str]]:
        numbers: dict[str, list[str]] = {}
        for slot in self._slots:
            numbers.setdefault(slot.job.cluster, []).append(slot.job.number)
        return numbers


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _call(*command: str) -> str:
    """Without the user's defaults for squeue and scancel, such as SQUEUE_PARTITION, which would hide jobs."""
    env = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(command, env=env, capture_output=True, errors="replace", timeout=_ANSWER_SECONDS)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _QueueError(str(error)) from None
    if done.returncode:
        raise _QueueError(" ".join((done.stderr or done.stdout).split()))
    return done.stdout
