"""A store in S3. Credentials and endpoint come from the usual AWS variables and files."""

import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

from sweep.errors import SweepError
from sweep.store.places import Append, Place

_IN_MEMORY = 2**24  # bytes of a draft, beyond which it waits on disk
_UPLOADS = 8  # at one time, for each task


class Bucket(Place):
    def __init__(self, url: str) -> None:
        try:
            import s3fs
        except ImportError:
            raise SweepError(f"{url}: S3 needs the s3 extra. Install it with `pip install s3fs`.") from None
        self.label = self.address = url.rstrip("/")
        self._root = self.address.removeprefix("s3://")
        if "/" not in self._root:
            raise SweepError(f"{url}: names no store inside the bucket. Write s3://BUCKET/NAME.zarr.")
        self._files = s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    def read(self, key: str, start: int = 0, length: int | None = None) -> bytes:
        with _as_os_errors():
            return self._files.cat_file(self._path(key), start=start or None, end=length and start + length)

    def exists(self, key: str) -> bool:
        with _as_os_errors():
            return self._files.exists(self._path(key))

    def children(self, key: str = "") -> list[str]:
        with _as_os_errors(), suppress(FileNotFoundError):
            paths = [path.rstrip("/") for path in self._files.ls(self._path(key))]
            if paths == [self._path(key)] and self._files.isfile(paths[0]):
                raise NotADirectoryError(paths[0])
            return sorted({path.rpartition("/")[2] for path in paths if path != self._path(key)})
        return []

    def sizes(self, key: str) -> dict[str, int]:
        prefix = f"{self._path(key)}/"
        with _as_os_errors():
            found = self._files.find(self._path(key), detail=True)
        return {path.removeprefix(prefix): about["size"] for path, about in found.items() if path.startswith(prefix)}

    @contextmanager
    def drafting(self, keys: Sequence[str], drafts: str | None, *, sync: bool = False) -> Iterator[list[Append]]:
        with ExitStack() as stack:
            files = {key: stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY)) for key in keys}
            yield [file.writelines for file in files.values()]
            pool = stack.enter_context(ThreadPoolExecutor(_UPLOADS))
            for group in filter(None, [keys[:-1], keys[-1:]]):
                if drafts is not None and not self.children(drafts):
                    raise FileNotFoundError(drafts)
                list(pool.map(lambda key: self._upload(key, files[key]), group))

    def _upload(self, key: str, file: IO[bytes]) -> None:
        file.seek(0)
        with _as_os_errors():
            self._files.pipe_file(self._path(key), file.read())

    def remove(self, key: str) -> None:
        bucket, _, inside = self._path(key).partition("/")
        keys = [inside, *(f"{inside}/{name}" for name in self.sizes(key))]
        with _as_os_errors():
            for first in range(0, len(keys), 1000):  # not by s3fs's `rm`, which takes * and [ ] for patterns
                batch = {"Objects": [{"Key": name} for name in keys[first : first + 1000]], "Quiet": True}
                if refused := self._files.call_s3("delete_objects", Bucket=bucket, Delete=batch).get("Errors"):
                    raise PermissionError(f"{refused[0]['Key']}: {refused[0]['Message']}")

    def zarr_store(self) -> Any:
        from zarr.storage import FsspecStore

        options = {"use_listings_cache": False, "skip_instance_cache": True}
        return FsspecStore.from_url(self.address, storage_options=options, read_only=True)


@contextmanager
def _as_os_errors() -> Iterator[None]:
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield
    except (BotoCoreError, ClientError) as error:
        raise OSError(str(error)) from error
