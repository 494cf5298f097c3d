"""The objects under a bucket's prefix, or the files in a folder, and a way to fetch one."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path, PurePath
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from dynacd_stream.core.errors import InputError, MissingExtraError
from dynacd_stream.core.paths import is_skipped
from dynacd_stream.core.text import blanked

if TYPE_CHECKING:
    from obstore import ObjectMeta

_BUCKET = re.compile(r"(s3a?|gs|az|azure|abfss?)://", re.IGNORECASE)
_SECRET_NAME = re.compile(r"secret|token|key|sas|password", re.IGNORECASE)
_PROVIDERS = ("AWS_", "GOOGLE_", "AZURE_")
_KEYS_AT_ONCE = 1000


class ObjectInfo(NamedTuple):
    """`key` is its path below the prefix. `version` changes whenever its content does."""

    key: str
    size: int
    modified: float
    version: str


class ChangedError(Exception):
    """The object was replaced or deleted after it was listed."""


class Listing(ABC):
    """`errors` are those that say that the place cannot be used at present."""

    shown: str
    root: PurePath
    errors: tuple[type[Exception], ...]
    secrets: tuple[str, ...] = ()
    is_written_in_place = False

    @abstractmethod
    def below(self, stem: str = "", after: str = "") -> Iterator[ObjectInfo]:
        """Those whose keys start with `stem` and sort after `after`, however deep they are."""

    @abstractmethod
    def inside(self, folder: str) -> Iterator[ObjectInfo]:
        """Those in this folder itself."""

    @abstractmethod
    @contextmanager
    def opened(self, entry: ObjectInfo) -> Iterator[BinaryIO]:
        """This very version, or else ChangedError."""


def is_listable(url: str) -> bool:
    return bool(_BUCKET.match(url)) or url.startswith("file://") or "://" not in url


def listing_of(url: str) -> Listing:
    if _BUCKET.match(url):
        return ObjectStore(url)
    if "://" not in url and re.search(r"password=|:.*@", url):
        raise InputError("the source is neither a folder nor a URL such as postgresql://HOST/NAME")
    return Folder(Path(unquote(urlsplit(url).path) if url.startswith("file://") else url))


def cause_of(error: Exception) -> str:
    """The server's own words, or the network's, without the request that obstore quotes."""
    text = getattr(error, "strerror", None) or str(error)
    summary = text.partition("\n")[0]
    if answer := re.search(
        r'status code: ([\w ]+).*?(?:<Message>|"message": ")([^<"\n]+)', text, re.S
    ):
        return f"{answer[1]}: {answer[2]}"
    detail = re.findall(r'message: "([^"]+)"', text)
    return ": ".join(
        [re.sub(r".*Error performing [A-Z]+ \S+ in .*? - ", "", summary), *detail[-1:]]
    )


class ObjectStore(Listing):
    """S3, Google Cloud Storage or Azure. Options after a ? in the URL go to obstore."""

    def __init__(self, url: str) -> None:
        try:
            from obstore import exceptions, store
        except ImportError:
            raise MissingExtraError("A bucket", "bucket") from None
        place, _, query = url.partition("?")
        scheme, _, rest = place.partition("://")
        if re.match(r"[^/]*:.*@", rest):
            raise InputError("a bucket's URL takes no password: use the provider's variables")
        bucket, _, prefix = rest.partition("/")
        self._prefix, options = prefix.strip("/"), dict(parse_qsl(query.replace("+", "%2B")))
        self.shown, self.root = place.rstrip("/"), PurePath(bucket, self._prefix)
        given = {k: v for k, v in os.environ.items() if k.startswith(_PROVIDERS)} | options
        self.secrets = tuple(value for name, value in given.items() if _SECRET_NAME.search(name))
        self.errors = exceptions.BaseError, FileNotFoundError, ValueError
        self._changed = exceptions.PreconditionError, exceptions.NotFoundError, FileNotFoundError
        config: Any = options
        try:
            self._store = store.from_url(
                f"{scheme.lower()}://{bucket}",
                config=config,
                client_options={
                    # Whoever names an http:// endpoint means it.
                    "allow_http": any(v.startswith("http://") for v in given.values()),
                    "timeout": timedelta(hours=1),
                    "read_timeout": timedelta(seconds=30),
                },
                retry_config={"max_retries": 2, "retry_timeout": timedelta(seconds=10)},
            )
        except self.errors as error:
            raise InputError(f"{self.shown}: {blanked(cause_of(error), self.secrets)}") from None

    def below(self, stem: str = "", after: str = "") -> Iterator[ObjectInfo]:
        start = max(after, stem.rstrip("/"))
        folder, offset = self._path(stem.rpartition("/")[0]), self._path(start) if start else None
        is_empty = True
        for page in self._store.list(folder, offset=offset, chunk_size=_KEYS_AT_ONCE):
            for entry in map(self._entry, page):
                is_empty = False
                if entry.key.startswith(stem):
                    yield entry
                elif entry.key > stem:
                    return
        if is_empty and not stem and PurePath(self._prefix).suffix:
            with suppress(*self._changed):  # The URL may name one object, and no prefix.
                yield self._entry(self._store.head(self._prefix))

    def inside(self, folder: str) -> Iterator[ObjectInfo]:
        return map(self._entry, self._store.list_with_delimiter(self._path(folder))["objects"])

    @contextmanager
    def opened(self, entry: ObjectInfo) -> Iterator[BinaryIO]:
        """Some formats are read from their ends, so it is copied to a temporary file."""
        with TemporaryFile(prefix="dynacd-") as file:
            try:
                answer = self._store.get(self._path(entry.key))
                if self._entry(answer.meta).version != entry.version:
                    raise ChangedError
                file.writelines(answer.stream())
            except self._changed:
                raise ChangedError from None
            file.seek(0)
            yield file

    def _path(self, key: str) -> str:
        return "/".join(filter(None, [self._prefix, key]))

    def _entry(self, meta: "ObjectMeta") -> ObjectInfo:
        key, modified = meta["path"].removeprefix(self._prefix).lstrip("/"), meta["last_modified"]
        # Some servers quote a tag in a header and not in a listing.
        tag = (meta["e_tag"] or "").strip('"') or str(int(modified.timestamp()))
        return ObjectInfo(key, meta["size"], modified.timestamp(), tag)


class Folder(Listing):
    """A folder that may be read-only."""

    errors = (OSError,)
    is_written_in_place = True

    def __init__(self, path: Path) -> None:
        self.root = self._folder = path.absolute()
        self.shown = str(self.root)

    def below(self, stem: str = "", after: str = "") -> Iterator[ObjectInfo]:
        def is_wanted(key: str) -> bool:
            is_in_stem = key.startswith(stem) or stem.startswith(key)
            return is_in_stem and (key > after or (key.endswith("/") and after.startswith(key)))

        return self._walk("", is_wanted, set())

    def inside(self, folder: str) -> Iterator[ObjectInfo]:
        own = f"{folder}/" if folder else ""

        def is_wanted(key: str) -> bool:
            return own.startswith(key) or (key.startswith(own) and not key.endswith("/"))

        return self._walk("", is_wanted, set())

    @contextmanager
    def opened(self, entry: ObjectInfo) -> Iterator[BinaryIO]:
        path = self._folder / entry.key
        try:
            with path.open("rb") as file:
                try:
                    yield file
                finally:
                    if _entry_of(entry.key, path.stat()) != entry:
                        raise ChangedError
        except FileNotFoundError:
            raise ChangedError from None
        except PermissionError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None

    def _walk(
        self, inside: str, is_wanted: Callable[[str], bool], entered: set[Path]
    ) -> Iterator[ObjectInfo]:
        """A folder's key ends in a slash."""
        folder = self._folder / inside
        if (real := folder.resolve()) in entered:
            return
        entered.add(real)
        with os.scandir(folder) as found:
            for each in sorted(found, key=lambda each: each.name):
                key = inside + each.name
                with suppress(FileNotFoundError):
                    if each.is_dir():
                        if not is_skipped(each.name) and is_wanted(f"{key}/"):
                            yield from self._walk(f"{key}/", is_wanted, entered)
                    elif is_wanted(key) and each.is_file():
                        yield _entry_of(key, each.stat())


def _entry_of(key: str, status: os.stat_result) -> ObjectInfo:
    return ObjectInfo(key, status.st_size, status.st_mtime, str(status.st_mtime_ns))
