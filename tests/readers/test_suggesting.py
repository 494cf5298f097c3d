import random
import re

import pytest

from tests.readers.helpers import advised, reading, refusal


def log(n_rows, name=lambda draw, host: host):
    """Sixty days in which 40 hosts each call three others, at random times."""
    draw = random.Random(0)
    hosts = [draw.randrange(40) for _ in range(n_rows)]
    return "ts,src,dst\n" + "".join(
        f"{1_700_000_000 + draw.randrange(60 * 86_400)},{name(draw, f'h{host}')},"
        f"h{(host + draw.randint(1, 3)) % 40}\n"
        for host in hosts
    )


@pytest.mark.parametrize(("n_rows", "period"), [(800, "1w"), (5000, "1d"), (100_000, "1h")])
def test_a_denser_log_of_the_same_length_is_advised_a_shorter_period(n_rows, period):
    message = refusal(content := log(n_rows))
    assert advised(message.partition("as in ")[2]) == {"period": period}
    snapshots = reading(content, period=period).snapshots
    middle = snapshots[len(snapshots) // 2]
    size = len(set(zip(middle.source, middle.target, strict=True)))
    assert int(re.search(r"about (\d+) edges", message)[1]) == pytest.approx(size, rel=0.25)


def test_the_advice_goes_by_the_names_once_renamed():
    content = log(100_000, lambda draw, host: f"{host}:{draw.randrange(60_000)}")
    assert "as in --period 1h" not in refusal(content)
    assert "as in --period 1h" in refusal(content, rename=[r":\d+$="])
