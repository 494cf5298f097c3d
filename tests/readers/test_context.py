import io
import json

import pytest

from dynacd_stream.core.errors import InputError
from dynacd_stream.readers import read
from dynacd_stream.readers.reading import SUGGESTED
from dynacd_stream.settings import ReadOptions

FLOWS = "src,dst,src_port,dst_port,user,bytes\n" + "".join(
    f"h{n % 4},s,{50_000 + n},{[22, 443][n % 2]},u{n % 3},{n + 1}\n" for n in range(30)
)


def reading(text, **options):
    return read(io.BytesIO(text.encode()), ReadOptions(**options))


def context(text, **options):
    [snapshot] = reading(text, **options).snapshots
    texts = {code: (column, value) for code, column, value in snapshot.context_texts.rows()}
    return [dict(texts[code] for code in row if code in texts) for row in snapshot.context.tolist()]


def test_values_stay_text_and_blanks_are_left_out():
    text = f"source,target,port,user\na,b,007, =cmd \na,c,-,\nb,c,22.0,{'x' * 500}\n"
    assert context(text, context="port,4") == [
        {"port": "007", "user": "=cmd"},
        {},
        {"port": "22", "user": "x" * 100},
    ]


def test_json_may_lack_a_key():
    text = json.dumps([{"source": "a", "target": "b", "port": 22}])
    assert context(text, context="port,user") == [{"port": "22"}]
    assert "no 'user' for --context" in reading(text, context="port,user").notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"context": "prot"}, "no column 'prot' for --context: the columns are 'src'"),
        ({"context": "bytes", "weight": "bytes"}, "--weight and --context are both"),
        ({"context": ",".join("123456789")}, "at most 8 columns"),
    ],
)
def test_a_wrong_choice_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        reading(FLOWS, **options)


def test_unused_columns_are_suggested_until_the_user_decides():
    def suggested(**options):
        return reading(FLOWS, **options).describe().get(SUGGESTED)

    assert suggested() == "--weight bytes --context dst_port,user"
    assert suggested(weight="bytes") == "--context dst_port,user"
    assert suggested(weight="none", context="none") is None
