import io
import re
import shlex
from contextlib import contextmanager

import pytest

from dynacd_stream.core.errors import InputError
from dynacd_stream.readers import read
from dynacd_stream.readers.formats import blocks
from dynacd_stream.settings import ReadOptions


def reading(content, name="dump.csv", **options):
    data = content.encode() if isinstance(content, str) else content
    return read(io.BytesIO(data), ReadOptions(**options), name=name)


def pairs(snapshot):
    names = snapshot.names
    return [(names[s], names[t]) for s, t in zip(snapshot.source, snapshot.target, strict=True)]


def edges(content, **options):
    [snapshot] = reading(content, **options).snapshots
    return pairs(snapshot)


def by_label(result):
    return {snapshot.label: pairs(snapshot) for snapshot in result.snapshots}


def labels(content, **options):
    return [snapshot.label for snapshot in reading(content, **options).snapshots]


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        reading(content, **options)
    return str(caught.value)


def advised(message):
    """The options that a message's first advice spells out, as a shell would pass them."""
    flags = re.search(r"--(no-)?header|(--[a-z-]+ ('[^']*'|[^\s;']+)+ ?)+", message)[0]
    if flags.endswith("header"):
        return {"header": flags == "--header"}
    words = shlex.split(flags)
    return {
        flag[2:].replace("-", "_"): value.rstrip(",.") or value
        for flag, value in zip(words[::2], words[1::2], strict=True)
    }


def followed(content, **options):
    """The edges that come of doing what the refusal says."""
    return by_label(reading(content, **options | advised(refusal(content, **options))))


@contextmanager
def short_blocks(lines=300):
    """A file of some hundred lines is then read as one of many millions is."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "LINES", lines)
        patch.setattr(blocks, "CHUNK_BYTES", 256)
        yield
