"""What to do when a worker is lost. Importing this does not need Dask."""

import logging
from collections.abc import Callable
from typing import TypeVar

from dynacd_stream.core.errors import ShardsLostError

T = TypeVar("T")
_log = logging.getLogger(__name__)


def on_whole_shards(attempt: Callable[[], T], forget: Callable[[], None] = lambda: None) -> T:
    """An attempt that loses a shard has kept nothing, so it counts afresh and runs once more."""
    try:
        return attempt()
    except ShardsLostError as error:
        _log.warning("%s; counting the history again", error)
        forget()
    return attempt()
