"""The store that a run writes to: what is there, whether the run may go on, and what is left to do."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

from sweep import __version__
from sweep.analyses.base import Variable
from sweep.errors import SweepError
from sweep.io.words import byte_size
from sweep.store.identity import study_changes
from sweep.store.layout import RUNS, Document, Layout, layout_of, members, read_root
from sweep.store.places import Place
from sweep.store.reading import stored_pipeline
from sweep.store.results import forget
from sweep.store.shards import vouched_shards, wrong_sizes
from sweep.store.writing import clear, owned_folders, prose_of, stale_metadata, write_root

_REMEDY = "Add --overwrite to replace it, or choose another --out."


@dataclass(frozen=True)
class Target:
    place: Place
    replaced: Document | None = None  # the root of a store that is to be overwritten
    layout: Layout | None = None  # of a store that is to be continued
    done: tuple[int, ...] = ()  # its shards that are whole

    @property
    def finished(self) -> bool:
        return self.layout is not None and len(self.done) == self.layout.chunking.shards

    def missing(self, layout: Layout) -> list[int]:
        return sorted(set(range(layout.chunking.shards)) - set(self.done))


def survey(place: Place, study: Document, *, overwrite: bool) -> Target:
    """Refuses what is not a store, and a store of another study. Writes nothing."""
    root = read_root(place)
    if root is None:
        if not _is_vacant(place) and not (root := read_root(place)):  # another run may just have begun one
            raise SweepError(f"{place.label} exists and is not a store, so it is left alone. Choose another --out.")
        if root is None:
            return Target(place)
    if overwrite:
        return Target(place, replaced=root)
    layout = layout_of(root)
    if layout is None:
        raise SweepError(f"{place.label} exists, and was saved again by another program. {_REMEDY}")
    if changes := study_changes(layout.attrs, study):
        raise another_study(place, changes)
    vouched = vouched_shards(place, layout)
    broken = {shard for shard, _ in wrong_sizes(place, layout, vouched)}
    return Target(place, layout=layout, done=tuple(sorted(vouched - broken)))


def another_study(place: Place, changes: list[str]) -> SweepError:
    return SweepError(f"{place.label} exists and holds another study: {_listed(changes)}. {_REMEDY}")


def refuse_version(target: Target, changes: list[str]) -> None:
    if changes:
        raise SweepError(
            f"{target.place.label} cannot be continued by this version ({__version__}): {_listed(changes)}."
            f" Install the versions that `sweep info` lists for it. Or start afresh: {_REMEDY[0].lower()}{_REMEDY[1:]}"
        )


def require_space(target: Target, layout: Layout) -> None:
    place, missing = target.place, target.missing(layout)
    free = place.free_bytes()
    if free is None or not missing:
        return
    columns = layout.with_files.values()
    full, last = (sum(-(-layout.file_bytes(c, shard) // 4096) * 4096 for c in columns) for shard in (0, missing[-1]))
    needed = full * (len(missing) - 1) + last
    if needed > free:  # count what the run itself will remove
        folders = [RUNS, *(owned_folders(place, target.replaced) if target.replaced else ())]
        free += sum(sum(place.sizes(folder).values()) for folder in folders)
    if needed > free:
        raise SweepError(
            f"{place.label} needs {byte_size(needed)}, but only {byte_size(free)} of space is free there."
            " Free some, choose another --out, or ask for fewer --samples."
        )


def prepare(target: Target, layout: Layout, drafts: str) -> None:
    """Make the store ready for its missing shards."""
    place = target.place
    if target.replaced:
        clear(place, target.replaced)
    if target.layout and stored_pipeline(target.layout.attrs).sensitivity != stored_pipeline(layout.attrs).sensitivity:
        forget(place, "sensitivity")  # the indices that the old table asked for
    if target.layout is None or target.layout.root != layout.root:
        write_root(place, layout, drafts)
    for key, data in stale_metadata(place, layout).items():
        place.write(key, data, drafts)
    for shard in vouched_shards(place, layout) - set(target.done):
        place.remove(layout.columns["status"].key(shard))


def with_pipeline(layout: Layout, study: Document, variables: Sequence[Variable]) -> Layout:
    """The same study in new words, or with another `[sensitivity]` or `[report]`."""
    root = deepcopy(layout.root)
    root["attributes"]["pipeline"] = study["pipeline"]
    for variable in variables:
        if column := layout.columns.get(variable.name):
            meta = members(root)[column.folder]
            others = {key: value for key, value in meta["attributes"].items() if key not in ("long_name", "unit")}
            meta["attributes"] = others | prose_of(variable)
    reworded = layout_of(root)
    assert reworded is not None
    return reworded


def _is_vacant(place: Place) -> bool:
    try:
        return set(place.children()) <= {RUNS}
    except NotADirectoryError:
        return False


def _listed(changes: list[str]) -> str:
    return "; ".join(changes[:5]) + (f"; and {len(changes) - 5} more" if len(changes) > 5 else "")
