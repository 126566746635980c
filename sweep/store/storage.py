"""A store's files, in a folder or in S3. fsspec reads and lists them; what is added here is the atomic write.

A key is a path inside the store.
"""

import errno
import os
import shutil
import tempfile
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import IO, Any

from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from sweep.errors import SweepError
from sweep.store.retrying import WINDOWS_ACCESS_DENIED, retried

Append = Callable[[list[Any]], None]  # adds buffers to the end of a file

CONCURRENT_REQUESTS = 8  # hides the latency of S3 or NFS, and is within botocore's pool of 10 connections
_SPOOL_BYTES = 2**24  # an upload waits in memory up to this size, which a file of one chunk seldom passes
_S3_DELETE_KEYS = 1000  # the most that DeleteObjects accepts
_S3_BUSY = ("InternalError", "ServiceUnavailable", "SlowDown")
_S3_OPTIONS = {"use_listings_cache": False, "skip_instance_cache": True}  # other processes write to the store too


def storage_at(store: str | PathLike[str]) -> "Storage":
    text = os.fspath(store)
    if text.startswith("s3://"):
        return S3Storage(text)
    if "://" in text or text.startswith("s3:/"):
        raise SweepError(f"{text}: a store is a folder, or an address of the form s3://BUCKET/NAME.zarr.")
    if not text:
        raise SweepError("the store's name is empty. Name a folder, such as outputs/study.zarr.")
    return LocalStorage(text)


@lru_cache(maxsize=8)
def shared_storage(address: str, token: str) -> "Storage":
    """One for all the tasks that bring the same `token` to a worker: a new S3 client costs a third of a second."""
    return storage_at(address)


class Storage(ABC):
    """Every failure is an OSError, after retries if it may pass. A reader sees the whole of a file or none of it."""

    label: str  # as the user wrote it
    address: str  # the same from any working directory
    _fs: AbstractFileSystem
    _root: str  # as `_fs` writes it

    @retried
    def read(self, key: str, start: int = 0, length: int | None = None) -> bytes:
        with self._as_os_errors():
            return self._fs.cat_file(self._path(key), start=start or None, end=length and start + length)

    def read_if_exists(self, key: str) -> bytes | None:
        with suppress(FileNotFoundError, NotADirectoryError):
            return self.read(key)
        return None

    @retried
    def exists(self, key: str) -> bool:
        """Not by fsspec's `exists`, which takes any fault for a no."""
        with self._as_os_errors(), suppress(FileNotFoundError, NotADirectoryError):
            return bool(self._fs.info(self._path(key)))
        return False

    @retried
    def listdir(self, key: str = "") -> list[str]:
        """Sorted, and empty if there is no such folder."""
        folder = self._path(key)
        with self._as_os_errors(), suppress(FileNotFoundError):
            paths = [path.rstrip("/") for path in self._fs.ls(folder, detail=False)]
            if paths == [folder] and self._fs.isfile(folder):
                raise NotADirectoryError(folder)
            return sorted({path.rpartition("/")[2] for path in paths if path != folder})
        return []

    def write(self, key: str, data: bytes, staging: str | None = None, *, sync: bool = False) -> None:
        with self.atomic_write([key], staging, sync=sync) as (append,):
            append([data])

    @abstractmethod
    def atomic_write(
        self, keys: Sequence[str], staging: str | None, *, sync: bool = False
    ) -> AbstractContextManager[list[Append]]:
        """Temporary files that become `keys` if the block ends well and the folder `staging` still exists.

        The last of them appears only after all the others. With `sync` they reach the disk before they appear.
        """

    @abstractmethod
    def file_sizes(self, key: str) -> dict[str, int]:
        """The size of every file below `key`, by its path from there."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file or a folder, if it exists."""

    @abstractmethod
    def zarr_store(self) -> Any: ...

    def removed_if_empty(self, key: str) -> AbstractContextManager[None]:
        """After the block, the folder `key` is removed if it is empty, and so are those that were made to hold it."""
        return nullcontext()

    def free_bytes(self) -> int | None:
        return None

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}" if key else self._root

    def _as_os_errors(self) -> AbstractContextManager[None]:
        return nullcontext()


class LocalStorage(Storage):
    def __init__(self, path: str) -> None:
        self.label, self.address = path, os.path.realpath(os.path.expanduser(path))
        self._fs, self._root = LocalFileSystem(), Path(self.address).as_posix()

    @retried
    def read(self, key: str, start: int = 0, length: int | None = None) -> bytes:
        """In four system calls, where fsspec makes ten. After each, a thread must wait for the GIL again."""
        with open(self._path(key), "rb", buffering=0) as file:
            if start:
                file.seek(start)
            data = file.readall() if length is None else file.read(length)
            while length and len(data) < length and (more := file.read(length - len(data))):
                data += more
            return data

    @contextmanager
    def atomic_write(self, keys: Sequence[str], staging: str | None, *, sync: bool = False) -> Iterator[list[Append]]:
        if staging is None:
            staging = os.path.dirname(keys[0])
            retried(os.makedirs)(self._path(staging), exist_ok=True)
        drafts = [_Draft(self._path(staging)) for _ in keys]
        try:
            yield [draft.append for draft in drafts]
            for draft in drafts if sync else ():
                draft.sync()
            for draft, key in zip(drafts, keys, strict=True):
                draft.rename(self._path(key))
        except BaseException:
            for draft in drafts:
                with suppress(OSError):
                    os.unlink(draft.path)
            raise

    @retried
    def file_sizes(self, key: str) -> dict[str, int]:
        """Not by fsspec's `find`, which passes over a folder that it cannot read: its files would count as lost."""
        found: dict[str, int] = {}
        with suppress(FileNotFoundError, NotADirectoryError), os.scandir(self._path(key)) as entries:
            for entry in entries:
                if entry.is_dir():
                    found |= {f"{entry.name}/{k}": size for k, size in self.file_sizes(f"{key}/{entry.name}").items()}
                else:
                    with suppress(FileNotFoundError):
                        found[entry.name] = entry.stat().st_size
        return found

    @retried
    def remove(self, key: str) -> None:
        path = Path(self._path(key))
        with suppress(FileNotFoundError):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()

    def zarr_store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.address, read_only=True)

    @contextmanager
    def removed_if_empty(self, key: str) -> Iterator[None]:
        path = Path(self._path(key))
        folders = [path, *(parent for parent in path.parents if not parent.exists())]
        try:
            yield
        finally:
            for folder in folders:
                with suppress(OSError):
                    folder.rmdir()

    @retried
    def free_bytes(self) -> int | None:
        path = Path(self.address)
        usage = shutil.disk_usage(next(folder for folder in (path, *path.parents) if folder.exists()))
        return usage.free if usage.total else None  # some network file systems report nothing


class _Draft:
    """A temporary file. It is not held open: threads times variables would pass the limit on open files."""

    def __init__(self, folder: str) -> None:
        self.folder, self.path, self.size = folder, f"{folder}/{uuid.uuid4().hex}.draft", 0

    @retried
    def append(self, buffers: list[Any]) -> None:
        with open(self.path, "r+b" if self.size else "wb") as file:
            file.seek(self.size)  # over what a failed attempt has left
            file.writelines(buffers)
            end = file.tell()
        self.size = end

    def sync(self) -> None:
        """A failed fsync is not retried: the system drops the data, and a second would report success."""
        with retried(open)(self.path, "r+b") as file:
            os.fsync(file.fileno())

    @retried
    def rename(self, target: str) -> None:
        """Not by fsspec's `mv`, which falls back on a copy that a kill could leave half done."""
        try:
            _replace(self.path, target)
        except FileNotFoundError:
            if os.path.exists(self.path):
                os.makedirs(os.path.dirname(target), exist_ok=True)
                _replace(self.path, target)
            elif not (os.path.isdir(self.folder) and os.path.getsize(target) == self.size):
                raise  # else it was renamed, and only the server's answer was lost: see BUGS in rename(2)


def _replace(source: str, target: str) -> None:
    try:
        os.replace(source, target)
    except PermissionError as error:
        if getattr(error, "winerror", 0) == WINDOWS_ACCESS_DENIED:  # as it is while a reader has the target open
            raise OSError(errno.EBUSY, error.strerror) from error
        raise


class S3Storage(Storage):
    """Credentials and endpoint come from the usual AWS variables and files."""

    def __init__(self, url: str) -> None:
        try:
            import s3fs
        except ImportError:
            raise SweepError(f"{url}: S3 needs the s3 extra. Install it with `pip install s3fs`.") from None
        self.label = self.address = url.rstrip("/")
        self._root = self.address.removeprefix("s3://")
        if "/" not in self._root:
            raise SweepError(f"{url}: names no store inside the bucket. Write s3://BUCKET/NAME.zarr.")
        self._fs, self._token = s3fs.S3FileSystem(**_S3_OPTIONS), uuid.uuid4().hex

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_storage, (self.address, self._token)

    @contextmanager
    def atomic_write(self, keys: Sequence[str], staging: str | None, *, sync: bool = False) -> Iterator[list[Append]]:
        with ExitStack() as stack:
            files = {key: stack.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_BYTES)) for key in keys}
            yield [file.writelines for file in files.values()]
            pool = stack.enter_context(ThreadPoolExecutor(CONCURRENT_REQUESTS))
            for group in filter(None, [keys[:-1], keys[-1:]]):
                if staging is not None and not self.listdir(staging):
                    raise FileNotFoundError(staging)
                list(pool.map(lambda key: self._upload(key, files[key]), group))

    @retried
    def file_sizes(self, key: str) -> dict[str, int]:
        prefix = f"{self._path(key)}/"
        with self._as_os_errors():
            found = self._fs.find(self._path(key), detail=True)
        return {path.removeprefix(prefix): about["size"] for path, about in found.items() if path.startswith(prefix)}

    @retried
    def remove(self, key: str) -> None:
        """Not by s3fs's `rm`, which takes * and [ ] for patterns."""
        bucket, _, inside = self._path(key).partition("/")
        keys = [inside, *(f"{inside}/{name}" for name in self.file_sizes(key))]
        with self._as_os_errors():
            for first in range(0, len(keys), _S3_DELETE_KEYS):
                batch = {"Objects": [{"Key": name} for name in keys[first : first + _S3_DELETE_KEYS]], "Quiet": True}
                if refused := self._fs.call_s3("delete_objects", Bucket=bucket, Delete=batch).get("Errors"):
                    code = errno.EBUSY if refused[0].get("Code") in _S3_BUSY else errno.EACCES
                    raise OSError(code, f"{refused[0]['Key']}: {refused[0]['Message']}")

    def zarr_store(self) -> Any:
        from zarr.storage import FsspecStore

        return FsspecStore.from_url(self.address, storage_options=dict(_S3_OPTIONS), read_only=True)

    @retried
    def _upload(self, key: str, file: IO[bytes]) -> None:
        file.seek(0)
        with self._as_os_errors():
            self._fs.pipe_file(self._path(key), file.read())

    @contextmanager
    def _as_os_errors(self) -> Iterator[None]:
        from aiohttp import ClientError as TransferError
        from botocore import exceptions

        broken = (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError)
        try:
            yield
        except (*broken, TransferError) as error:
            raise ConnectionError(str(error)) from error
        except (exceptions.BotoCoreError, exceptions.ClientError) as error:
            raise OSError(str(error)) from error
