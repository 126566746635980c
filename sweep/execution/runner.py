"""Fill a store from a pipeline: check all that can be checked, then do what is missing."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from errno import EDQUOT, EFBIG, ENOSPC
from functools import cached_property, partial
from math import prod

import numpy as np

from sweep.analyses.base import MIXED, StoredLabels, flags_in
from sweep.errors import SweepError
from sweep.execution.engines import Scheduler, engine_for
from sweep.execution.job import Job
from sweep.execution.local import on_threads
from sweep.execution.progress import progress
from sweep.execution.summarising import contents_kept, is_cut_short, keeping_summary
from sweep.model.kinds import kind_of
from sweep.store.chunking import choose_chunking
from sweep.store.identity import Agreement, draw_changes, outputs_agree, study_attrs, variable_changes
from sweep.store.layout import Layout, reason
from sweep.store.lease import Lease, leased
from sweep.store.metadata import begun_by_0_1, plan_layout
from sweep.store.reading import flat, stored_pipeline
from sweep.store.snapshot import Snapshot
from sweep.store.stacking import stored_form
from sweep.store.storage import Storage
from sweep.store.summary import Summary, keeps_summary
from sweep.store.target import (
    Target,
    another_study,
    inspect_target,
    prepare,
    refuse_version,
    require_space,
    with_pipeline,
)
from sweep.study.designs.base import Design
from sweep.study.designs.choice import design_of
from sweep.study.evaluator import Evaluator
from sweep.study.pipeline import Pipeline, replaced

_MIXED_UP = (
    f"{MIXED}, and gave the function many samples at once, which it mixes up. The samples computed then are wrong. "
    "Run again with --overwrite to correct them."
)
_CHAOTIC = (
    "Warning: when this run was resumed, the function gave other results than before, though only by as much as it "
    "magnifies rounding. That is expected on another processor. If anything that it reads has changed, use --overwrite."
)


@dataclass
class Runner:
    pipeline: Pipeline
    storage: Storage
    workers: int | None = None
    scheduler: Scheduler = None
    overwrite: bool = False
    chunk_size: int | None = None
    verbose: bool = False
    posterior: Design | None = None  # of a fitted study, in place of the pipeline's own design
    files: Mapping[str, bytes] = field(default_factory=dict)  # kept in the store before any sample is

    def __post_init__(self) -> None:
        self.design = self.posterior or design_of(self.pipeline)
        self.study = study_attrs(self.pipeline, self.design)
        self.holds_the_gil = kind_of(self.pipeline.model).holds_the_gil
        self._agreement = Agreement.FULL

    def fill_store(self) -> None:
        with self._explaining_os_errors():
            target = inspect_target(self.storage, self.study, overwrite=self.overwrite)
            self._keep_labels(target.layout)
            if self.holds_the_gil:
                self._call_as_stored(target)
                self._check_function(target)
            if (
                target.layout
                and self._is_complete(target, target.layout)
                and self._has_same_text(target.layout)
                and not self.files
                and not self._new_warnings(target)
            ):
                return self._log(f"{self.storage.label} is already finished, so there is nothing to do.")
            layout = self._checked_layout(target)
            with leased(self.storage, self._log) as lease, self._explaining_os_errors(lease):
                if (latest := inspect_target(self.storage, self.study, overwrite=self.overwrite)) != target:
                    target, layout = latest, self._checked_layout(latest)  # another run has been here meanwhile
                self._fill(target, layout, lease)

    @cached_property
    def evaluator(self) -> Evaluator:
        evaluator = Evaluator(self.pipeline, self.design.space)
        if self.overwrite or not self.holds_the_gil:
            evaluator(self.design.block(0, 1))  # some kernels are compiled only when they are first called
        return evaluator

    def _is_complete(self, target: Target, layout: Layout) -> bool:
        return target.finished and not (keeps_summary(layout) and is_cut_short(flat(self.storage.label)))

    def _has_same_text(self, layout: Layout) -> bool:
        """The stored text is read and written again, since another release may order or default the keys otherwise."""
        return stored_pipeline(layout.attrs).model_dump_json(exclude_none=True) == self.study["pipeline"]

    def _keep_labels(self, layout: Layout | None) -> None:
        if layout and "equilibrium" in layout.labels and "regime" in layout.columns:
            regimes = flags_in(layout.columns["regime"].attrs)
            stored = StoredLabels(tuple(layout.labels["equilibrium"]), regimes, begun_by_0_1(layout.attrs))
            self.design.space = replace(self.design.space, stored=stored)

    def _new_warnings(self, target: Target) -> list[str]:
        """Those that version 0.1 did not know to give. A finished store of equations mixes nothing, and needs none."""
        if not target.layout or not begun_by_0_1(target.layout.attrs) or (target.finished and not self.holds_the_gil):
            return []
        notes, known = self.evaluator.analyses[0].notes, target.layout.attrs["notes"]
        if target.done and self.holds_the_gil and self.evaluator.probed.mixes:
            notes = [*notes, _MIXED_UP]
        return [note for note in notes if note.startswith("Warning: ") and note not in known]

    def _call_as_stored(self, target: Target) -> None:
        """Version 0.1 gave a function no `rng`, and its Saltelli designs have no rows for chance."""
        if (
            target.layout
            and kind_of(stored_pipeline(target.layout.attrs).model).random != kind_of(self.pipeline.model).random
        ):
            self.pipeline = replaced(self.pipeline, model=self.pipeline.model.model_copy(update={"random": False}))
            self.__post_init__()

    def _check_function(self, target: Target) -> None:
        if target.layout is None:
            return
        snapshot = Snapshot(self.storage, target.layout)
        changes = variable_changes(target.layout, self.evaluator)
        ways = [self.evaluator]
        if begun_by_0_1(target.layout.attrs) and self.evaluator.probed.mixes:
            ways.append(Evaluator(self.pipeline, self.design.space, self.evaluator.probed.on_arrays()))
        if target.done and not changes:
            self._agreement = max(outputs_agree(snapshot, self.design, way, target.done[0]) for way in ways)
        if changes or self._agreement is Agreement.NONE:
            raise another_study(self.storage, changes or ["the function now gives other results"])

    def _checked_layout(self, target: Target) -> Layout:
        if target.layout:
            variables = stored_form(self.evaluator).variables
            notes, known = self._new_warnings(target), target.layout.attrs["notes"]
            if self._agreement is Agreement.WITHIN_CHAOS and not target.finished and _CHAOTIC not in known:
                notes.append(_CHAOTIC)
            layout = with_pipeline(target.layout, self.study, variables, notes)
        else:
            layout = self._new_layout()
        if target.layout and not target.finished:
            refuse_version(target, variable_changes(layout, self.evaluator))
            refuse_version(target, draw_changes(Snapshot(self.storage, layout), self.design, target.done))
        require_space(target, layout)
        return layout

    def _new_layout(self) -> Layout:
        self.evaluator.require_suitable_design()
        variables, coords, attrs = stored_form(self.evaluator)
        size = sum(np.dtype(v.dtype).itemsize * prod(len(coords[dim]) for dim in v.dims) for v in variables)
        samples, seconds = self.design.space.samples, self.evaluator.seconds_per_sample
        chunking = choose_chunking(
            samples, len(variables), size, seconds, self.chunk_size, may_be_slow=self.holds_the_gil
        )
        return plan_layout(variables, coords, chunking, self.study | attrs | {"notes": self.evaluator.notes})

    def _fill(self, target: Target, layout: Layout, lease: Lease) -> None:
        chunking, label = layout.chunking, self.storage.label
        if target.finished:
            prepare(target, layout, lease.folder, self.files)
            if not self._is_complete(target, layout):
                with keeping_summary(flat(label), partial(on_threads, self.workers), lease.folder):
                    pass
            return self._log(f"{label} is already finished, so there is nothing to do.")
        done = chunking.samples_in(*target.done)
        with engine_for(self.pipeline, self.workers, self.scheduler, self._log, lease) as engine:
            prepare(target, layout, lease.folder, self.files)
            if target.layout:
                self._log(f"Resuming {label}: {done:,} of {chunking.samples:,} samples are done.")
            for warning in self._new_warnings(target):
                self._log(warning)
            job = Job(self.pipeline, self.design, self.evaluator, self.storage, layout, lease.folder)
            with ExitStack() as stack:
                if keeps_summary(layout):
                    take = stack.enter_context(keeping_summary(dataset := flat(label), engine, lease.folder))
                    job = replace(job, contents=contents_kept(dataset))
                advance = stack.enter_context(progress(chunking.samples, self.verbose, done=done))

                def report(shard: int, summary: Summary | None) -> None:
                    if summary:
                        take(shard, summary)
                    lease.progress = advance(chunking.samples_in(shard))

                engine(job, target.missing(layout), report)
        self._log(f"Wrote {label}")

    @contextmanager
    def _explaining_os_errors(self, lease: Lease | None = None) -> Iterator[None]:
        label = self.storage.label
        try:
            yield
        except OSError as error:
            if lease and not lease.is_held():
                raise SweepError(f"{label} was removed, or taken over by another run, so this one stops.") from None
            full = error.errno in (ENOSPC, EDQUOT, EFBIG)
            remedy = "Free some space" if full else "Check the name and your access"
            again = f"run the same command again{', without --overwrite' if lease and self.overwrite else ''}"
            kept = " What was finished is kept." if lease else ""
            raise SweepError(f"{label} cannot be written: {reason(error)}.{kept} {remedy}, then {again}.") from None

    def _log(self, text: str) -> None:
        if self.verbose:
            print(text, file=sys.stderr, flush=True)
