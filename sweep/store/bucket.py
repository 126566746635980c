"""A store in S3. Credentials and endpoint come from the usual AWS variables and files."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sweep.errors import SweepError
from sweep.store.places import Append, Place

_IN_MEMORY = 2**21  # bytes of a draft, beyond which it waits on disk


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
    def draft(self, key: str, drafts: str | None = None, *, sync: bool = False) -> Iterator[Append]:
        with tempfile.SpooledTemporaryFile(_IN_MEMORY) as file:
            yield file.writelines
            file.seek(0)
            if drafts is not None and not self.children(drafts):
                raise FileNotFoundError(drafts)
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
