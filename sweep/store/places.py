"""Where a store's files are: a folder, or a prefix in an S3 bucket. Keys are paths inside the store."""

import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from sweep.errors import SweepError

Append = Callable[[list[Any]], None]  # adds buffers to the end of a file


class Place(ABC):
    """Every failure is an OSError. A reader sees the whole of a file or none of it."""

    label: str  # as the user wrote it
    address: str  # the same from any working directory

    @abstractmethod
    def read(self, key: str, start: int = 0, length: int | None = None) -> bytes: ...

    @abstractmethod
    def exists(self, key: str) -> bool: ...

    @abstractmethod
    def children(self, key: str = "") -> list[str]: ...

    @abstractmethod
    def sizes(self, key: str) -> dict[str, int]:
        """The size of every file below `key`, by its path from there."""

    @abstractmethod
    def drafting(
        self, keys: Sequence[str], drafts: str | None, *, sync: bool = False
    ) -> AbstractContextManager[list[Append]]:
        """Files that become `keys` if the block ends well, and if the folder `drafts` is still there by then.

        The last of them appears only after all the others.
        """

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file or a folder, if it is there."""

    @abstractmethod
    def zarr_store(self) -> Any: ...

    @contextmanager
    def tidied(self, key: str) -> Iterator[None]:
        """Afterwards, the folder `key` is removed if it is empty, and so are those that were made to hold it."""
        yield

    def free_bytes(self) -> int | None:
        return None

    def write(self, key: str, data: bytes, drafts: str | None = None, *, sync: bool = False) -> None:
        with self.drafting([key], drafts, sync=sync) as (append,):
            append([data])

    def read_if_there(self, key: str) -> bytes | None:
        try:
            return self.read(key)
        except (FileNotFoundError, NotADirectoryError):
            return None


class Folder(Place):
    def __init__(self, path: str) -> None:
        self.label, self.address = path, os.path.realpath(os.path.expanduser(path))

    def _path(self, key: str) -> str:
        return os.path.join(self.address, key)

    def read(self, key: str, start: int = 0, length: int | None = None) -> bytes:
        with open(self._path(key), "rb") as file:
            file.seek(start)
            return file.read(length)

    def exists(self, key: str) -> bool:
        return os.path.exists(self._path(key))

    def children(self, key: str = "") -> list[str]:
        try:
            return sorted(os.listdir(os.path.normpath(self._path(key))))
        except FileNotFoundError:
            return []

    def sizes(self, key: str) -> dict[str, int]:
        found: dict[str, int] = {}
        with suppress(FileNotFoundError, NotADirectoryError), os.scandir(self._path(key)) as entries:
            for entry in entries:
                if entry.is_dir():
                    found |= {f"{entry.name}/{k}": size for k, size in self.sizes(f"{key}/{entry.name}").items()}
                else:
                    with suppress(FileNotFoundError):
                        found[entry.name] = entry.stat().st_size
        return found

    @contextmanager
    def drafting(self, keys: Sequence[str], drafts: str | None, *, sync: bool = False) -> Iterator[list[Append]]:
        if drafts is None:
            drafts = os.path.dirname(keys[0])
            os.makedirs(self._path(drafts), exist_ok=True)
        stem = os.path.join(self._path(drafts), uuid.uuid4().hex)
        paths = [f"{stem}-{number}.draft" for number in range(len(keys))]
        try:
            yield [partial(_append, path) for path in paths]
            for path in paths if sync else ():
                _flush(path)
            for path, key in zip(paths, keys, strict=True):
                _move(path, self._path(key))
        except BaseException:
            for path in paths:
                with suppress(OSError):
                    os.unlink(path)
            raise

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
    def tidied(self, key: str) -> Iterator[None]:
        path = Path(self._path(key))
        folders = [path, *(parent for parent in path.parents if not parent.exists())]
        try:
            yield
        finally:
            for folder in folders:
                with suppress(OSError):
                    folder.rmdir()

    def free_bytes(self) -> int | None:
        path = Path(self.address)
        usage = shutil.disk_usage(next(folder for folder in (path, *path.parents) if folder.exists()))
        return usage.free if usage.total else None  # some network file systems report nothing


def _append(path: str, buffers: list[Any]) -> None:
    with open(path, "ab") as file:  # not held open: threads times variables would pass the limit on open files
        file.writelines(buffers)


def _flush(path: str) -> None:
    with open(path, "r+b") as file:
        os.fsync(file.fileno())


def _move(draft: str, target: str) -> None:
    try:
        os.replace(draft, target)
    except FileNotFoundError:
        os.stat(draft)  # if it is the draft that has gone, make no folder for it
        os.makedirs(os.path.dirname(target), exist_ok=True)
        os.replace(draft, target)


def place_of(store: str | PathLike[str]) -> Place:
    text = os.fspath(store)
    if text.startswith("s3://"):
        from sweep.store.bucket import Bucket

        return Bucket(text)
    if "://" in text or text.startswith("s3:/"):
        raise SweepError(f"{text}: a store is a folder, or an address of the form s3://BUCKET/NAME.zarr.")
    if not text:
        raise SweepError("the store's name is empty. Name a folder, such as outputs/study.zarr.")
    return Folder(text)
