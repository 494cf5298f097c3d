import ipaddress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dynacd_stream import InputError
from dynacd_stream.core.node_labels import LabelTable
from dynacd_stream.core.patterns import Patterns


@pytest.mark.parametrize(
    ("pattern", "matched", "unmatched"),
    [
        ("web-1", ["web-1"], ["web-10", "Web-1"]),
        ("web-?.*", ["web-1.eu", "web-2.\n"], ["web-10.eu", "my-web-1.eu"]),
        ("sshd[12]", ["sshd1", "sshd[12]"], ["sshd3"]),
        ("app/8", ["app/8"], ["app"]),
        ("172.16.0.0/12", ["172.016.112.050", "::ffff:172.16.0.1", "172.17.0.0/16"], []),
        ("172.16.0.9/12", ["172.31.0.1"], ["172.32.0.1", "172.0.0.0/8", "172.16.0.256", "172.16"]),
        ("10.0.0.1", ["010.000.000.001"], ["10.0.0.10", "10.0.0.1:80", "10.0.0.١"]),
        ("fd00::/8", ["FD12::1", "fd00::1%eth0"], ["fe80::1", "253.0.0.1", "fd:00:11:22:33:44"]),
        ("0.0.0.0/0", ["8.8.8.8"], ["::1", "host"]),
    ],
)
def test_what_a_pattern_matches(pattern, matched, unmatched):
    patterns = Patterns([pattern])
    assert [name for name in [*matched, *unmatched] if name in patterns] == matched


@given(st.ip_addresses(), st.integers(0, 128), st.integers(0, 127))
def test_ranges_agree_with_the_standard_library(address, length, bit):
    network = ipaddress.ip_network((address, length % (address.max_prefixlen + 1)), strict=False)
    other = type(address)(int(address) ^ (1 << bit % address.max_prefixlen))
    if not getattr(other, "ipv4_mapped", None):
        assert (str(other) in Patterns([str(network)])) == (other in network)


@pytest.mark.parametrize("pattern", ["10.0.0.0/33", "10.0.0/8", "300.0.0.0/8", "fd00::/129"])
def test_a_mistyped_range_is_refused(pattern):
    with pytest.raises(InputError, match="not a CIDR range"):
        Patterns([pattern])


def test_each_label_comes_from_the_closest_row_that_has_it():
    table = LabelTable(["name", "owner", "site"])
    table.add("*", ["", "nobody", "anywhere"])
    table.add("10.0.0.0/8", ["", "corp", "Oslo"])
    table.add("10.1.0.0/16", ["", "payroll", ""])
    table.add("10.1.0.7", ["db", "", ""])
    assert table.of("10.1.0.7") == {"name": "db", "owner": "payroll", "site": "Oslo"}
    assert table.of("10.1.0.7").beside("10.1.0.7") == "10.1.0.7 (db, payroll)"
    assert table.of("x") == {"owner": "nobody", "site": "anywhere"}
    assert table.of(None) == {}
