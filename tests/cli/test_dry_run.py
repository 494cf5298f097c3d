from tests.cli.test_operator import dynacd as in_process

dynacd = in_process


def test_a_folder_gets_one_summary_with_each_remark_once(dynacd, tmp_path):
    (tmp_path / "logs").mkdir()
    for n in range(1, 6):
        rows = [
            f"2024-03-0{n}T13:00,a,b{n}",
            f"2024-03-0{n + 1}T01:00,a,c",
            *["2024-03-06,a,a"] * n,
        ]
        header = "ts,from,to" if n == 4 else "ts,src,dst"
        (tmp_path / f"logs/{n}.log").write_text("\n".join([header, *rows[: 2 + n * (n > 3)], ""]))
    for name in ("x", "y"):
        (tmp_path / f"logs/{name}.log").write_text("<html>\n")
    result = dynacd("ingest", "logs", "--dry-run", "--period", "1d", code=1)
    shown = " ".join(result.stdout.split())
    assert shown.startswith("files 5, from logs/1.log to logs/5.log format delimited text")
    assert shown.count("self-loop") == shown.count("first edges") == 1
    assert "logs/4.log: here the source is column 'from'" in shown
    assert "2024-03-01 1 2 2024-03-02 2 3 2024-03-03 2 3" in shown
    assert shown.endswith("6 snapshots")
    [error] = result.stderr.splitlines()
    assert error.endswith("(likewise in 1 other file)")
    assert list(tmp_path.iterdir()) == [tmp_path / "logs"]


def test_names_that_never_recur_are_pointed_out_once(dynacd, tmp_path):
    for n in range(1, 6):
        rows = (f"web-{i % 5}-{n}f{i}e,db\n" for i in range(40))
        (tmp_path / f"2024-03-0{n}.csv").write_text("src,dst\n" + "".join(rows))
    assert dynacd("ingest", ".", "--dry-run").stdout.count("names hardly ever recur") == 1
    *first, last = sorted(tmp_path.glob("*.csv"))
    assert dynacd("fit", *first, "-k", 2).stderr.count("--rename 'REGEX='") == 1
    assert dynacd("ingest", *first).stderr.count("--rename 'REGEX='") == 1
    assert dynacd("ingest", last).stderr.count("--rename 'REGEX='") == 1
    renamed = dynacd("--network", "other", "ingest", *first, "--rename", r"-\d+f(\d+)e$=-$1")
    assert "hardly ever" not in renamed.stderr
