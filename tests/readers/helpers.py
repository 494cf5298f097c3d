import io

import pytest

from dynacd_stream.core.errors import InputError
from dynacd_stream.readers import read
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
