"""The table that a network's `node_labels` names, read again whenever its file changes."""

import logging
import threading
from dataclasses import dataclass
from pathlib import Path

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.node_labels import NO_TABLE, LabelTable
from dynacd_stream.core.text import printable
from dynacd_stream.settings import NetworkSettings

log = logging.getLogger(__name__)


@dataclass
class _File:
    """`table` is the last valid one. `problem` is the error in the file's version `stamp`."""

    stamp: object = None
    table: LabelTable = NO_TABLE
    problem: str | None = None
    is_logged: bool = False


_files: dict[Path, _File] = {}
_reading = threading.Lock()


def checked_labels(settings: NetworkSettings) -> LabelTable:
    """The labels, or an error if the file is invalid. For the start of a command or a daemon."""
    file = _current(settings)
    if file.problem:
        raise InputError(file.problem)
    return file.table


def labels_in_force(settings: NetworkSettings) -> LabelTable:
    """The last valid labels. An invalid file is logged once, and does not stop the work."""
    file = _current(settings)
    if file.problem and not file.is_logged:
        file.is_logged = True
        kept = "The last good labels stay" if file.table else "Nodes go without labels"
        log.warning("%s. %s", printable(file.problem), kept, extra={"action": "labels_refused"})
    return file.table


def label_problem(settings: NetworkSettings) -> str | None:
    return _current(settings).problem


def labelled(alert: Alert, table: LabelTable) -> Alert:
    """The alert, with its nodes' labels updated from the table."""
    if not table:
        return alert
    return alert._replace(
        source_labels=table.of(alert.source) or alert.source_labels,
        target_labels=table.of(alert.target) or alert.target_labels,
    )


def _current(settings: NetworkSettings) -> _File:
    if settings.node_labels is None:
        return _File()
    from dynacd_stream.arrivals.label_table import read_label_table

    with _reading:
        path = settings.node_labels
        file = _files.setdefault(path.absolute(), _File())
        if (stamp := _stamp(path)) != file.stamp:
            file.stamp, file.problem, file.is_logged = stamp, None, False
            try:
                file.table = read_label_table(path)
            except InputError as error:
                file.problem = str(error)
        return file


def _stamp(path: Path) -> object:
    try:
        status = path.stat()
    except OSError as error:
        return error.errno
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
