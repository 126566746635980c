"""The store that a run writes to: what is there, whether the run may go on, and what is left to do."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from math import ceil

from sweep import __version__
from sweep.analyses.base import Variable, flags_in
from sweep.errors import SweepError
from sweep.io.words import byte_size
from sweep.store.identity import study_changes
from sweep.store.layout import KEPT, RUNS, Document, Layout, layout_of, members, read_root
from sweep.store.metadata import DESCRIPTIVE_ATTRS, descriptive_attrs, flag_attrs, stale_metadata, write_root
from sweep.store.reading import stored_pipeline
from sweep.store.results import forget
from sweep.store.shards import committed_shards, wrong_sizes
from sweep.store.storage import Storage

_BLOCK_BYTES = 4096  # a file takes whole blocks, of this size on most file systems
_REMEDY = "Add --overwrite to replace it, or choose another --out."


@dataclass(frozen=True)
class Target:
    storage: Storage
    replaced: Document | None = None  # the root of a store that is to be overwritten
    layout: Layout | None = None  # of a store that is to be continued
    done: tuple[int, ...] = ()  # its shards that are whole

    @property
    def finished(self) -> bool:
        return self.layout is not None and len(self.done) == self.layout.chunking.shards

    def missing(self, layout: Layout) -> list[int]:
        return sorted(set(range(layout.chunking.shards)) - set(self.done))


def inspect_target(storage: Storage, study: Document, *, overwrite: bool) -> Target:
    """Refuses what is not a store, and a store of another study. Writes nothing."""
    root = read_root(storage)
    if root is None and _is_empty(storage):
        return Target(storage)
    root = root or read_root(storage)  # another run may just have begun one
    if root is None:
        raise SweepError(f"{storage.label} exists and is not a store, so it is left alone. Choose another --out.")
    if overwrite:
        return Target(storage, replaced=root)
    layout = layout_of(root)
    if layout is None:
        raise SweepError(f"{storage.label} exists, and was saved again by another program. {_REMEDY}")
    if changes := study_changes(layout.attrs, study):
        raise another_study(storage, changes)
    committed = committed_shards(storage, layout)
    broken = {shard for shard, _ in wrong_sizes(storage, layout, committed)}
    return Target(storage, layout=layout, done=tuple(sorted(committed - broken)))


def another_study(storage: Storage, changes: list[str]) -> SweepError:
    return SweepError(f"{storage.label} exists and holds another study: {_listed(changes)}. {_REMEDY}")


def refuse_version(target: Target, changes: list[str]) -> None:
    if changes:
        raise SweepError(
            f"{target.storage.label} cannot be continued by this version ({__version__}): {_listed(changes)}."
            f" Install the versions that `sweep info` lists for it. Or start afresh: {_REMEDY[0].lower()}{_REMEDY[1:]}"
        )


def require_space(target: Target, layout: Layout) -> None:
    storage, missing = target.storage, target.missing(layout)
    free = storage.free_bytes()
    if free is None or not missing:
        return
    columns = layout.with_files.values()
    full, last = (sum(ceil(layout.file_bytes(c, shard) / _BLOCK_BYTES) for c in columns) for shard in (0, missing[-1]))
    needed = (full * (len(missing) - 1) + last) * _BLOCK_BYTES
    if needed > free:  # count what the run itself will remove
        folders = [RUNS, *(_owned_folders(storage, target.replaced) if target.replaced else ())]
        free += sum(sum(storage.file_sizes(folder).values()) for folder in folders)
    if needed > free:
        raise SweepError(
            f"{storage.label} needs {byte_size(needed)}, but only {byte_size(free)} of space is free there."
            " Free some, choose another --out, or ask for fewer --samples."
        )


def prepare(target: Target, layout: Layout, staging: str, files: Mapping[str, bytes] | None = None) -> None:
    """Make the store ready for its missing shards, and put those `files` in it."""
    storage = target.storage
    for folder in _owned_folders(storage, target.replaced) if target.replaced else ():
        storage.remove(folder)  # the root stays, so that what a kill leaves is still known for an unfinished store
    if target.layout and stored_pipeline(target.layout.attrs).sensitivity != stored_pipeline(layout.attrs).sensitivity:
        forget(storage, "sensitivity")  # the indices that the old table asked for
    if target.layout is None or target.layout.root != layout.root:
        write_root(storage, layout, staging)
    for key, data in {**(files or {}), **stale_metadata(storage, layout)}.items():
        storage.write(key, data, staging)
    for shard in committed_shards(storage, layout) - set(target.done):
        storage.remove(layout.columns["status"].key(shard))


def with_pipeline(layout: Layout, study: Document, variables: Sequence[Variable], notes: Sequence[str] = ()) -> Layout:
    """The same study in new words, or with another `[sensitivity]` or `[report]`; and with new codes and `notes`."""
    root = deepcopy(layout.root)
    root["attributes"]["pipeline"] = study["pipeline"]
    if notes:
        root["attributes"]["notes"] = [*layout.attrs["notes"], *notes]
    for variable in variables:
        if column := layout.columns.get(variable.name):
            meta = members(root)[column.folder]
            others = {key: value for key, value in meta["attributes"].items() if key not in DESCRIPTIVE_ATTRS}
            meta["attributes"] = others | descriptive_attrs(variable)
            if flags_in(others).items() < variable.flags.items():
                meta["attributes"] |= flag_attrs(variable)
    reworded = layout_of(root)
    assert reworded is not None
    return reworded


def _owned_folders(storage: Storage, root: Document) -> list[str]:
    """`status` comes first. Whatever else a user has put in the store's folder is not among them."""
    owned = [name for name in storage.listdir() if name in members(root) or name in (KEPT, "status")]
    return sorted(owned, key=lambda name: name != "status")


def _is_empty(storage: Storage) -> bool:
    try:
        return set(storage.listdir()) <= {RUNS}
    except NotADirectoryError:
        return False


def _listed(changes: list[str]) -> str:
    return "; ".join(changes[:5]) + (f"; and {len(changes) - 5} more" if len(changes) > 5 else "")
