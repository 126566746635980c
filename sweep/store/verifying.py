"""Read a whole store against its checksums, and mark what is damaged to be redone."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import PathLike

import pandas as pd

from sweep.errors import SweepError
from sweep.store.layout import Layout, layout_of, reason
from sweep.store.lease import leased
from sweep.store.places import Place, place_of
from sweep.store.reading import require_root
from sweep.store.shards import Damaged, check_file, vouched_shards, wrong_sizes
from sweep.store.writing import stale_metadata


def verify(store: str | PathLike[str]) -> pd.DataFrame:
    """A row for each missing or damaged file: `file`, `fault`, and the samples `start` to `stop` that it held.

    Those samples are marked as not run, so that running the pipeline again redoes them. Damaged labels and array
    metadata are restored at once, and cost no samples. `attrs["notes"]` says what was done.
    """
    place = place_of(store)
    layout = layout_of(require_root(place))
    if layout is None:
        raise SweepError(f"{place.label} was saved again by another program, so it has no checksums to verify.")
    vouched = sorted(vouched_shards(place, layout))
    faults, stale = _faults(place, layout, vouched), stale_metadata(place, layout)
    rows = [
        (layout.columns[name].key(shard), fault, *layout.chunking.span(shard))
        for (shard, name), fault in sorted(faults.items())
    ]
    rows += [(key, "was missing or damaged", 0, 0) for key in stale]
    table = pd.DataFrame(rows, columns=["file", "fault", "start", "stop"])
    shards = {shard for shard, _ in faults}
    notes = list(_mend(place, layout, shards, stale)) if rows else ["Every chunk that was written is sound."]
    if absent := layout.chunking.samples - sum(map(layout.chunking.samples_in, vouched)):
        notes.append(f"Another {absent:,} samples are missing or have not run. Run the pipeline again for them.")
    table.attrs["notes"] = notes
    return table


def _faults(place: Place, layout: Layout, shards: list[int]) -> dict[tuple[int, str], str]:
    with ThreadPoolExecutor(8) as pool:
        found = {key: fault for faults in pool.map(partial(_faults_in, place, layout), shards) for key, fault in faults}
    return found | wrong_sizes(place, layout, shards)


def _faults_in(place: Place, layout: Layout, shard: int) -> list[tuple[tuple[int, str], str]]:
    faults = []
    for name, column in layout.with_files.items():
        try:
            check_file(place, layout, column, shard)
        except Damaged as fault:
            faults.append(((shard, name), str(fault)))
        except PermissionError as error:  # no sign of damage
            raise SweepError(f"{place.label}: {column.key(shard)} cannot be read: {reason(error)}.") from None
        except OSError as error:
            faults.append(((shard, name), f"cannot be read: {reason(error)}"))
    return faults


def _mend(place: Place, layout: Layout, shards: set[int], stale: dict[str, bytes]) -> Iterator[str]:
    try:
        with leased(place, lambda _: None) as lease:
            if require_root(place) != layout.root:
                raise SweepError(f"{place.label} was replaced while it was being verified. Verify it again.")
            for shard in shards:
                place.remove(layout.columns["status"].key(shard))
            for key, data in stale.items():
                place.write(key, data, lease.folder)
    except OSError as error:
        yield f"{place.label} cannot be written to ({reason(error)}), so nothing is marked. Verify a writable copy."
        return
    if stale:
        yield "The metadata is restored."
    if shards:
        lost = sum(map(layout.chunking.samples_in, shards))
        yield f"{lost:,} samples are marked as not run. Run the pipeline again to redo them."
