"""What every source of dumps can do."""

import errno
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from dynacd_stream.arrivals.batches import Batch
from dynacd_stream.arrivals.files import File
from dynacd_stream.core.errors import InputError

_NOT_THE_FILE = (errno.EMFILE, errno.ENFILE, errno.ESTALE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Source(ABC):
    """Ask for the `next_files`, `read` them, store the batch, and then say that they are `taken`.

    Until then the source offers the same files again, so a failure on the way loses nothing.
    A source that cannot be reached raises SourceError.

    Attributes:
        name: What messages call it. It holds no secret.
        finished: The labels of the snapshots that are known to have all of their parts.
        on_wait: Called often during slow work. If it raises, the work is abandoned.
    """

    def __init__(self, name: str) -> None:
        self.name, self.finished = name, set[str]()
        self.on_wait: Callable[[], None] = lambda: None

    @property
    @abstractmethod
    def waiting(self) -> int:
        """How many dumps are known to be there, and not yet taken."""

    @abstractmethod
    def next_files(self) -> list[File]:
        """The files that share the next batch. Empty if there are none for now."""

    @abstractmethod
    def read(self, files: Sequence[File]) -> Batch | None:
        """None if they changed meanwhile, and so have to be asked for again."""

    @abstractmethod
    def taken(self, files: Sequence[File], refusals: Mapping[File, str]) -> None:
        """What they held is committed, apart from the files that were refused for these causes."""

    def working_on(self, files: Sequence[File]) -> AbstractContextManager[None]:
        """Surrounds the reading and storing of a batch."""
        return nullcontext()

    def seconds_to_wait(self) -> float:
        """How long to leave it alone, once it has nothing new."""
        return 0


@contextmanager
def not_blaming(file: File) -> Iterator[None]:
    """A file is not refused for a full disk or the like: that is an OSError, and is tried again."""
    try:
        yield
    except InputError as error:
        if isinstance(cause := error.__cause__, OSError) and cause.errno in _NOT_THE_FILE:
            raise OSError(cause.errno, cause.strerror, str(file)) from None
        raise
