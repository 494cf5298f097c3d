import pickle
import shutil
import subprocess

import httpx
import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from distributed import Client
from matplotlib.figure import Figure
from sklearn.base import clone

from dynacd_stream import DynACD, DynacdError, InputError, Monitor, Snapshot, __version__
from dynacd_stream.cli import main
from dynacd_stream.cluster import shards
from dynacd_stream.cluster.connection import Cluster
from dynacd_stream.engine import fitting
from dynacd_stream.model import selection
from dynacd_stream.model.generator import Recipe, SyntheticNetwork
from dynacd_stream.model.history import count_history
from dynacd_stream.model.shards import gathered
from tests.dask_cluster import ROOT, loopback_cluster
from tests.detection.test_routine import DESKS, TEAMS, changed, office, renamed
from tests.incidents import as_snapshots
from tests.monitor import test_early as early
from tests.monitor.contents import contents
from tests.networks import day, edge_lists, snapshots
from tests.service.harness import Dynacd, drop, names_in, wait_for

pytestmark = pytest.mark.slow


def rounded(value):
    """To be compared with ==, where sums in another order differ in their last digits."""
    if isinstance(value, float):
        return pytest.approx(value, abs=1e-6)
    if isinstance(value, dict):
        return {name: rounded(each) for name, each in value.items()}
    return [rounded(each) for each in value] if isinstance(value, list | tuple) else value


def plain(value):
    if isinstance(value, dict):
        return {name: plain(each) for name, each in value.items()}
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


def by_name(rows):
    return sorted(rows, key=lambda row: (row["source"], row["target"]))


def assert_same_fit(ours, theirs):
    assert (ours.nodes_, ours.snapshots_) == (theirs.nodes_, theirs.snapshots_)
    np.testing.assert_allclose(ours.u_, theirs.u_, atol=1e-6)
    assert by_name(ours.pairs()) == rounded(by_name(theirs.pairs()))


def kill_at(cluster, count):
    """A callback whose so-manieth call kills a worker."""
    calls = []

    def called():
        calls.append(None)
        if len(calls) == count:
            cluster.kill_a_worker()

    return called


@pytest.fixture(autouse=True)
def short_fits_and_small_pieces(monkeypatch):
    monkeypatch.setattr(fitting, "_COLD_ITERATIONS", 6)
    monkeypatch.setattr(fitting, "_ITERATIONS_DURING_WARMUP", 2)
    monkeypatch.setattr(shards, "PAIRS_A_PIECE", 300)


def test_the_estimator_gives_the_local_scores(cluster):
    settings = {"directed": False, "affinity": "full", "max_iter": 8}
    here = DynACD(4, **settings).fit(edge_lists(5))
    with Client(cluster.address, set_as_default=False) as client:
        there = clone(DynACD(4, client=client, **settings)).fit(edge_lists(5))
        assert_same_fit(there, here)
        assert there.pairs("misfit", limit=3) == rounded(here.pairs("misfit")[:3])
        assert there.explain("n0", "n1").reason == here.explain("n0", "n1").reason
        assert [a.reason for a in there.alerts()] == [a.reason for a in here.alerts()] != []
        assert there.plot("network", Figure().subplots()).collections[0].get_segments()
        edges = [("n0", "n1"), ("n1", "n0"), ("n2", "n77")]
        np.testing.assert_allclose(there.predict_links(edges), here.predict_links(edges), atol=1e-6)
        pickled = pickle.dumps(there)
    assert_same_fit(pickle.loads(pickled), here)


def test_k_is_chosen_from_sums(cluster, monkeypatch):
    monkeypatch.setattr(selection, "_MOST_APPEARANCES", 300)
    edges = list(SyntheticNetwork(Recipe(1500, 8, n_steps=1, anomaly_density=0)).snapshots())
    here, connection = count_history(edges, 1500, True), Cluster(cluster.address)
    there = shards.DaskShards.count(connection, edges, True)
    for ours, theirs in zip(gathered(there), here, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert selection.choose_k(there).k == selection.choose_k(here).k >= 8
    connection.close()


def eventful():
    """With a scan, volumes, and nodes that come and go."""
    for number, edges in enumerate(edge_lists(7)):
        edges = [*edges, *edges[:9], (f"guest{number % 6}", "n5")]
        if number == 5:
            edges += [("n3", f"n{n}") for n in range(8, 70, 2)]
        yield Snapshot.from_edges(day(number), edges)


def test_the_monitor_gives_the_same_alerts_though_a_worker_is_killed_in_mid_fit(cluster, tmp_path):
    settings, stores, feed = {"n_communities": 4, "window": 5, "warm_iterations": 2}, [], eventful
    for name, more in [("here", {}), ("there", {"scheduler": cluster.address})]:
        with Monitor(tmp_path / f"{name}.db", **settings, **more) as monitor:
            *first, scan, last = feed()
            monitor.ingest(first)
            kill = kill_at(cluster, 2 if more else 0)
            monitor.on_stage = lambda stage, kill=kill: stage == "fit" and kill()
            monitor.ingest([scan, last])
            assert [alert.source for alert in monitor.alerts(kind="node")] == ["n3"]
            assert monitor.alerts(node="n0", kind="misfit")
            pairs, *rest = contents(monitor)
            accounts = monitor.explain("n3").reason, monitor.explain("n0", "n1").reason
            monitor.retract(day(6))
            assert monitor.check() == []
            stores.append((by_name(pairs), rest, accounts, by_name(monitor.pairs())))
    assert len(cluster.workers) == 2
    assert plain(stores[1]) == rounded(stores[0])


def test_an_open_period_alerts_as_it_does_here_though_a_worker_is_lost(cluster, tmp_path):
    pieces = [early.routine(3), early.scan("new") + early.BURST, early.block()]
    settings, stores = {"n_communities": 6, "window": 4, "warm_iterations": 2}, []
    for name, more in [("here", {}), ("there", {"scheduler": cluster.address})]:
        with Monitor(tmp_path / f"{name}.db", **settings, **more) as monitor:
            monitor.ingest([early.log(n, early.routine(n), partial=False) for n in range(4, 8)])
            raised = [early.raised(monitor, rows) for rows in pieces[:2]]
            if more:
                cluster.kill_a_worker()
            raised.append(early.raised(monitor, pieces[2]))
            assert [{a.source for a in each} for each in raised] == [set(), {"new", "c5"}, {"a3"}]
            while_open = by_name(monitor.pairs()), monitor.explain("a3", "b7").reason
            monitor.accept(early.day(early.TODAY))
            assert monitor.check() == []
            pairs, *rest = contents(monitor)
            stores.append((while_open, by_name(pairs), rest))
    assert plain(stores[1]) == rounded(stores[0])


def partitions(folder):
    for number, edges in enumerate(edge_lists(4)):
        (folder / f"dt={day(number)}").mkdir(parents=True)
        for part in range(2):
            rows = pl.DataFrame(edges[part::2], ["source", "target"], orient="row")
            rows.write_parquet(folder / f"dt={day(number)}" / f"part-{part}.parquet")
    return folder


def test_workers_read_parquet_partitions_again_when_one_is_lost(cluster, tmp_path, monkeypatch):
    here = DynACD(4, max_iter=6).fit(partitions(tmp_path / "calls"))
    monkeypatch.setattr("dynacd_stream.arrivals.batches.read", None)
    there = DynACD(4, max_iter=6, client=cluster.address)
    assert_same_fit(there.fit(tmp_path / "calls", on_iteration=kill_at(cluster, 2)), here)
    assert len(cluster.workers) == 2


def test_the_fit_command_lists_the_same_pairs_and_names_a_bad_partition(cluster, tmp_path):
    command = ["fit", str(partitions(tmp_path)), "-k", "4", "--max-iter", "4", "--by", "misfit"]
    here, there = (
        CliRunner().invoke(main, command + more) for more in ([], ["--scheduler", cluster.address])
    )
    assert (there.exit_code, there.stdout) == (0, here.stdout)
    bad = tmp_path / f"dt={day(1)}" / "part-1.parquet"
    bad.write_bytes(bad.read_bytes()[:-40])
    refused = CliRunner().invoke(main, [*command, "--scheduler", cluster.address])
    assert refused.exit_code == 1
    assert refused.stderr.splitlines()[-1].startswith(f"Error: {bad}: ")


def test_a_worker_of_another_version_is_refused(cluster, tmp_path):
    other = shutil.copytree(ROOT / "dynacd_stream", tmp_path / "dynacd_stream") / "__init__.py"
    other.write_text(other.read_text().replace(__version__, "0.0.9"))
    cluster.add_workers(1, PYTHONPATH=str(tmp_path))
    cluster.wait()
    try:
        with Monitor(tmp_path / "store.db", scheduler=cluster.address) as monitor:
            refusal = rf"worker tcp://.* has dynacd-stream 0.0.9; install {__version__} there"
            with pytest.raises(DynacdError, match=refusal):
                monitor.ingest(snapshots()[0])
            assert monitor.snapshots() == []
    finally:
        cluster.kill_a_worker()


def test_a_dump_waits_in_the_inbox_while_the_cluster_cannot_be_used(tmp_path):
    inbox = tmp_path / "inbox"
    with loopback_cluster(0) as cluster:
        cluster.stop()
        drop(inbox, f"{day(0)}.csv", edge_lists()[0])
        flags = ["--inbox", inbox, "--listen", "127.0.0.1:0", "--scheduler", cluster.address]
        impatient = "import dynacd_stream.cluster.connection as c; c._PATIENCE_SECONDS = 2"
        daemon = Dynacd("--db", tmp_path / "store.db", "run", *flags, prelude=impatient)
        try:
            ready = f"http://127.0.0.1:{daemon.wait_for_log('listening')['port']}/readyz"
            assert cluster.address in daemon.wait_for_log("cluster_failed")["message"]
            down = {"status": "failing", "reasons": ["the Dask cluster cannot be reached"]}
            assert httpx.get(ready).json() == down
            cluster.start_scheduler()
            wait_for(lambda: "has no workers" in httpx.get(ready).text)
            assert names_in(inbox) == [f"{day(0)}.csv"]
            cluster.add_workers(1)
            daemon.wait_for_log("snapshot_applied")
            wait_for(lambda: httpx.get(ready).json() == {"status": "ok"})
        finally:
            daemon.kill()


def test_a_cluster_with_tls_takes_dask_s_own_settings(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=dask"
    subprocess.run([*command.split(), "-keyout", key, "-out", certificate], check=True)
    variables = {"DASK_DISTRIBUTED__COMM__TLS__CA_FILE": str(certificate)}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        variables[f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT"] = str(certificate)
        variables[f"DASK_DISTRIBUTED__COMM__TLS__{role}__KEY"] = str(key)
    with loopback_cluster(0, protocol="tls", environment=variables) as cluster:
        cluster.add_workers(1)
        wait_for(lambda: "Registered to" in (cluster.folder / "log").read_text())
        command = ["fit", partitions(tmp_path / "calls"), "-k", 2, "--max-iter", 2, "--scheduler"]
        trusted = Dynacd(*command, cluster.address, env=variables)
        stranger = Dynacd(*command, cluster.address)
        assert (trusted.wait(), stranger.wait()) == (0, 1)
        assert "TLS__CA_FILE" in stranger.stderr[-1]


@pytest.mark.parametrize("address", ["http://host:1", "host", "tcp://user:secret@host:1"])
def test_a_scheduler_is_an_address(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT") as refusal:
        Monitor("unused.db", scheduler=address)
    assert "secret" not in str(refusal.value)


def test_changes_of_the_whole_network_are_found_on_workers_too(cluster, tmp_path):
    """Successors, cycles and mixing each read the history in a way of their own."""
    dumps = changed(office(19), renamed({DESKS[30]: "10.5.5.5"}), range(15, 19))
    changed(dumps, lambda e, w: None if e[0] in TEAMS[4] else (e, w), [18])
    dumps[17].update(dict.fromkeys(zip(TEAMS[0] * 2, TEAMS[2] + TEAMS[2][::-1], strict=True), 10))
    found = []
    for name, scheduler in [("here", None), ("there", cluster.address)]:
        with Monitor(tmp_path / f"{name}.db", n_communities=5, scheduler=scheduler) as monitor:
            monitor.ingest(as_snapshots(dumps))
            found.append([(a.signal, a.reason) for a in monitor.alerts(priority="high")])
    assert found[0] == found[1]
    assert {"takeover", "mixing", "outage"} <= {signal for signal, _ in found[1]}
