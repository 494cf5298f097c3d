import pytest

from dynacd_stream import InputError
from dynacd_stream.arrivals.label_table import read_label_table

PLAIN = 'node,owner,name\n007,"Ops, EU",José\nweb-*,Web,\n'


def read(tmp_path, data):
    (path := tmp_path / "labels.csv").write_bytes(
        data if isinstance(data, bytes) else data.encode()
    )
    return read_label_table(path)


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        "Our hosts\n\n;Node;owner;name\n0;007;Ops, EU;Jose\u0301\n;;;\n1;web-*;Web",
        '# columns, node, a "remark\nowner\tnode\tname\nOps, EU\t 007 \tJosé\n# more\nWeb\tweb-*\n',
        'node, owner, name\n"007" , "Ops, EU" , José\nweb-*, Web\n',
        PLAIN * 2,
    ],
)
def test_one_table_however_it_was_saved(tmp_path, data):
    table = read(tmp_path, data)
    assert list(table.of("007").items()) == [("name", "José"), ("owner", "Ops, EU")]
    assert (table.of("web-1"), table.of("7")) == ({"owner": "Web"}, {})


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        ("", "line 1: a table of labels begins with a header"),
        ("host,owner\na,b\n", "line 1: .* but this is 'host,owner'"),
        ("node,owner,Owner\n", "line 1: two columns are called 'owner'"),
        ("node,owner\na,Ops, EU\n", "line 2: 3 fields, where the header has 2"),
        ("node,owner\n\n,Ops\n", "line 3: the node is empty"),
        ('node,owner\na,"two\nlines"\nb,y\nb,z\n', "line 5: 'b' has an earlier row"),
        ("node,owner\n10.0.0.0/40,x\n", "line 2: '10.0.0.0/40' is not a CIDR range"),
        ('node,owner\na,"Ops\nb,x\n', "line 2: a quote is misplaced"),
        ('node,owner\na,"Ops\nb,"x\nc,y\n', "line 2: a quote is misplaced"),
        (b"PK\x03\x04\x00\x00\xff\xfe\x81", "save it as UTF-8 CSV"),
    ],
)
def test_a_bad_table_is_refused_by_its_line(tmp_path, data, complaint):
    with pytest.raises(InputError, match=f"labels.csv.*{complaint}"):
        read(tmp_path, data)
