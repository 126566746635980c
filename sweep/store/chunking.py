"""How the samples are cut up.

A chunk is computed, checksummed and read at one time. A shard is one task and one file of each variable: a single
chunk in a small sweep, and several in a large one, which bounds the numbers of files and of tasks.
"""

from dataclasses import dataclass

_CHUNK_SAMPLES = 2**17  # 1 MiB of float64: opening its file costs little beside reading it
_CHUNK_BYTES = 2**25  # of all variables together, which each worker holds in memory
_CHUNK_SECONDS = (0.05, 1.0)  # long enough to be worth a task, short enough to lose
_MIN_CHUNKS = 64  # a small sweep is cut into this many chunks, if they are worth a task each
_MAX_FILES = 400_000  # clusters often limit a user to about a million files
_MAX_SHARDS = 2**15  # each is a task, and dask spends up to a millisecond on one


@dataclass(frozen=True)
class Chunking:
    samples: int
    chunk: int
    chunks_per_shard: int = 1

    @property
    def shard(self) -> int:
        return self.chunk * self.chunks_per_shard

    @property
    def shards(self) -> int:
        return _ceiling(self.samples, self.shard)

    def span(self, shard: int) -> tuple[int, int]:
        return shard * self.shard, min((shard + 1) * self.shard, self.samples)

    def samples_in(self, *shards: int) -> int:
        return sum(min(self.shard, self.samples - shard * self.shard) for shard in shards)

    def chunks_in(self, shard: int) -> list[tuple[int, int]]:
        first, last = self.span(shard)
        return [(start, min(start + self.chunk, last)) for start in range(first, last, self.chunk)]


def choose_chunking(
    samples: int,
    variables: int,
    bytes_per_sample: int,
    seconds_per_sample: float,
    chunk: int | None = None,
    *,
    may_be_slow: bool = False,
) -> Chunking:
    """Never from the number of workers, so that a store is the same wherever it was written.

    With `may_be_slow` the time is a blind guess, and even a few samples are shared out.
    """
    shortest, longest = (seconds / max(seconds_per_sample, 1e-9) for seconds in _CHUNK_SECONDS)
    if chunk is None:
        largest = min(
            _CHUNK_SAMPLES,
            _CHUNK_BYTES / bytes_per_sample,
            longest,
            max(samples / _MIN_CHUNKS, 1 if may_be_slow else shortest),
        )
        chunk = _ceiling(samples, _ceiling(samples, max(int(largest), 1)))  # equal chunks: the last is stored padded
    chunk = min(chunk, samples)
    chunks = _ceiling(samples, chunk)
    needed = _ceiling(chunks, max(min(_MAX_SHARDS, _MAX_FILES // variables), 1))
    affordable = min(8, chunks // 1024, int(2 * longest / chunk))  # still leaves many short tasks
    return Chunking(samples, chunk, max(needed, affordable))


def _ceiling(total: int, part: int) -> int:
    return -(-total // part)
