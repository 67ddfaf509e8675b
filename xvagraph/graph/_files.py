"""The files of a store, by names relative to it: in a folder, behind an fsspec URL, or in an S3 bucket."""

import datetime as dt
import os
import re
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, Protocol

from xvagraph._errors import InputError

REQUESTS_AT_ONCE = 16
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_CREDENTIAL_SOURCES = (
    *("AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_SKIP_SIGNATURE"),
    *("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_CREDENTIALS_FULL_URI"),
)
#: A password, or a query such as a signed token. A secret key may itself hold a slash.
_CREDENTIALS_IN_URL = re.compile(r"://[^/@]*:.*@|\?")


class Files(Protocol):
    #: What the medium raises when it cannot be reached, or refuses.
    failures: tuple[type[Exception], ...]

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""

    def write(self, name: str, data: bytes) -> None: ...

    def names(self, folder: str) -> list[str]:
        """The files and folders directly inside."""

    def size(self, folder: str) -> int: ...

    def remove(self, name: str) -> None:
        """A file, unless another process has been quicker."""

    def remove_folder(self, folder: str) -> None: ...

    def group(self, folder: str) -> Any:
        """What Zarr and xarray take as the location of a group to read."""

    def new_group(self, folder: str) -> AbstractContextManager[Any]:
        """The same for one to write, which is in place once the block has ended."""


def files_at(url: str) -> Files:
    try:
        return _Bucket(url) if url.startswith("s3://") else _FileSystem(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"The cache {url} cannot be opened: {cause(error)}.") from None


def refuse_credentials(url: str) -> None:
    """A store's location is shown in messages and sent to workers."""
    if _CREDENTIALS_IN_URL.search(url):
        raise InputError(
            "The URL of the cache has a password or a query in it, and is not repeated here. "
            "Take them out, and give credentials in the environment."
        )


def cause(error: BaseException) -> str:
    """An error in one line, without credentials. S3 echoes the key and the signed request in its refusals."""
    text = str(error).partition("\n\nDebug source")[0]
    if code := re.search(r"<Code>(\w+)</Code>", text):
        text = f"the server answered {code[1]}"
    text = re.sub(r"://[^/\s]*@", "://", " ".join(text.split()))
    for secret in filter(None, map(os.environ.get, _SECRETS)):
        text = text.replace(secret, "***")
    return text.rstrip(".") or type(error).__name__


class _FileSystem:
    failures: tuple[type[Exception], ...] = (OSError,)

    def __init__(self, url: str) -> None:
        import fsspec

        self._url, self._is_local = url, "://" not in url
        self._fs = fsspec.filesystem("file", auto_mkdir=True) if self._is_local else fsspec.url_to_fs(url)[0]

    def read(self, name: str) -> bytes | None:
        try:
            return bytes(self._fs.cat_file(f"{self._url}/{name}"))
        except FileNotFoundError:
            return None

    def write(self, name: str, data: bytes) -> None:
        self._fs.pipe_file(f"{self._url}/{name}", data)

    def names(self, folder: str) -> list[str]:
        self._fs.invalidate_cache()
        try:
            if self._is_local:  # fsspec would also ask for each file's size
                return os.listdir(f"{self._url}/{folder}")  # noqa: PTH208
            paths = self._fs.ls(f"{self._url}/{folder}", detail=False)
        except FileNotFoundError:
            return []
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def size(self, folder: str) -> int:
        try:
            found = self._fs.find(f"{self._url}/{folder}", detail=True)
        except FileNotFoundError:
            return 0
        return sum(each["size"] for each in found.values())

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._fs.rm_file(f"{self._url}/{name}")

    def remove_folder(self, folder: str) -> None:
        with suppress(FileNotFoundError):
            if self._is_local:  # fsspec would read brackets in the path as a pattern
                shutil.rmtree(f"{self._url}/{folder}")
            else:
                self._fs.rm(f"{self._url}/{folder}", recursive=True)

    def group(self, folder: str) -> Any:
        return f"{self._url}/{folder}"

    @contextmanager
    def new_group(self, folder: str) -> Iterator[Any]:
        try:
            yield self.group(folder)
        except OSError:
            if self._is_local:  # a full disk needs the space back
                shutil.rmtree(self.group(folder), ignore_errors=True)
            raise


class _Bucket:
    """The endpoint, the region and the credentials come from the AWS_ variables of the process."""

    def __init__(self, url: str) -> None:
        try:
            from obstore.exceptions import BaseError
            from obstore.store import S3Store
        except ImportError:
            raise ImportError('it needs obstore. Install xvagraph with its extra "s3"') from None

        # obstore does not read this switch, which AWS's own tools obey.
        may_ask_machine = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() != "true"
        if not (may_ask_machine or any(map(os.environ.get, _CREDENTIAL_SOURCES))):
            raise ValueError("there are no credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
        bucket, _, prefix = url.removeprefix("s3://").partition("/")
        if not bucket:
            raise ValueError("it names no bucket. Write s3://BUCKET/FOLDER")
        endpoint = os.environ.get("AWS_ENDPOINT_URL") or os.environ.get("AWS_ENDPOINT")
        if endpoint is not None and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./-]*)?", endpoint):
            raise ValueError("AWS_ENDPOINT_URL must look like https://HOST:PORT, without a password")
        self.failures: tuple[type[Exception], ...] = (OSError, BaseError)
        self._root = f"{prefix}/" if prefix else ""
        try:
            self._store = S3Store(
                bucket,
                client_options={"allow_http": (endpoint or "").startswith("http://")},
                # The default keeps trying for three minutes.
                retry_config={"max_retries": 6, "retry_timeout": dt.timedelta(seconds=5)},
            )
        except BaseError as error:
            raise ValueError(str(error)) from None

    def read(self, name: str) -> bytes | None:
        try:
            return bytes(self._store.get(self._root + name).bytes())
        except FileNotFoundError:
            return None

    def write(self, name: str, data: bytes) -> None:
        self._store.put(self._root + name, data)

    def names(self, folder: str) -> list[str]:
        found = self._store.list_with_delimiter(self._root + folder)
        paths = [*found["common_prefixes"], *(each["path"] for each in found["objects"])]
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def size(self, folder: str) -> int:
        return sum(each["size"] for page in self._store.list(self._root + folder) for each in page)

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._store.delete(self._root + name)

    def remove_folder(self, folder: str) -> None:
        if paths := [each["path"] for page in self._store.list(self._root + folder) for each in page]:
            self._store.delete(paths)

    def group(self, folder: str) -> Any:
        from zarr.storage import ObjectStore, StorePath

        # Every entry shares the one pool of connections.
        return StorePath(ObjectStore(self._store, read_only=True), self._root + folder)

    @contextmanager
    def new_group(self, folder: str) -> Iterator[Any]:
        """Made in memory. In place, Zarr would make a group of every folder above it, up to the bucket's root."""
        from zarr.storage import MemoryStore

        made: dict[str, Any] = {}
        yield MemoryStore(made)
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            list(pool.map(lambda name: self.write(f"{folder}/{name}", made[name].to_bytes()), made))
