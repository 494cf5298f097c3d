"""Workers that retire, pause or freeze, and clusters that go down, never hang a network."""

import builtins
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import httpx
import psutil
import pytest
from click.testing import CliRunner
from distributed import Client

from dynacd_stream import Monitor
from dynacd_stream.cli import main
from dynacd_stream.cluster import connection, roster
from dynacd_stream.core.errors import ClusterError
from dynacd_stream.store.postgres import POOL_SIZE
from tests.dask_cluster import loopback_cluster
from tests.networks import day, edge_lists, snapshots
from tests.service.harness import PATIENCE, Dynacd, drop, names_in, wait_for

pytestmark = pytest.mark.slow

SMALL = {"n_communities": 2, "warm_iterations": 2, "warmup": 20}
IMPATIENT = """
from dynacd_stream.cluster import connection, roster
connection._PATIENCE_SECONDS = roster._LONGEST_PAUSE_SECONDS = 2
"""


def filled(url, network="default"):
    with Monitor(url, network, **SMALL) as monitor:
        monitor.ingest(snapshots()[:2])
    return url


@contextmanager
def daemon_on(url, folder, config, *, prelude=IMPATIENT):
    settings = "".join(f"{name} = {value}\n" for name, value in SMALL.items())
    (folder / "dynacd.toml").write_text(settings + config)
    arguments = "--db", url, "--config", folder / "dynacd.toml", "run", "--listen", 0
    daemon = Dynacd(*arguments, prelude=prelude)
    try:
        address = f"http://127.0.0.1:{daemon.wait_for_log('listening')['port']}"
        with httpx.Client(base_url=address, timeout=PATIENCE) as http:
            yield daemon, http
    finally:
        daemon.kill()


def test_a_worker_retires_in_mid_fit_and_another_before_a_reading(cluster, sqlite_url):
    retirements = [cluster.retire_a_worker]
    with Monitor(filled(sqlite_url), scheduler=cluster.address, **SMALL) as monitor:
        monitor.on_stage = lambda stage: stage == "fit" and retirements and retirements.pop()()
        assert [outcome.state for outcome in monitor.ingest(snapshots()[2])] == ["applied"]
        before = monitor.explain("n0", "n4").q
        cluster.retire_a_worker()
        assert monitor.explain("n0", "n4").q == pytest.approx(before)
        assert (len(cluster.workers), monitor.check()) == (1, [])


def test_a_daemon_names_a_paused_worker_and_goes_on_when_it_resumes(sqlite_url, tmp_path):
    def fill_memory():
        builtins.ballast = b"x" * (1_100_000_000 - psutil.Process().memory_info().rss)

    inbox = tmp_path / "inbox"
    with ExitStack() as stack:
        cluster = stack.enter_context(loopback_cluster(0))
        cluster.add_workers(1, memory_limit="1.2GB")
        cluster.wait()
        client = stack.enter_context(Client(cluster.address, set_as_default=False))
        config = f'scheduler = "{cluster.address}"\ninbox = "{inbox}"'
        daemon, http = stack.enter_context(daemon_on(filled(sqlite_url), tmp_path, config))
        daemon.wait_for_log("network_serving")
        [worker] = client.run(fill_memory)
        wait_for(lambda: client.scheduler_info()["workers"][worker]["status"] == "paused")
        drop(inbox, f"{day(2)}.csv", edge_lists()[2])

        logged = daemon.wait_for_log("cluster_failed")["message"]
        assert all(part in logged for part in (worker, "of its 1.20 GB", "--memory-limit"))
        reason = "the Dask cluster has a worker that is paused for lack of memory"
        ready = http.get("/readyz")
        assert (ready.status_code, ready.json()["reasons"]) == (503, [f"{reason}: {worker}"])
        # Someone who may not read the pages is not told an address.
        assert http.get("/readyz", headers={"Host": "elsewhere"}).json()["reasons"] == [reason]
        assert worker in http.get("/api/v1/nodes").json()["detail"]
        assert names_in(inbox) == [f"{day(2)}.csv"]

        client.run(lambda: delattr(builtins, "ballast"))
        daemon.wait_for_log("snapshot_applied")
        wait_for(lambda: http.get("/readyz").json() == {"status": "ok"})


@pytest.mark.parametrize("role", ["worker", "scheduler"])
def test_a_frozen_process_ends_the_wait_for_a_task(cluster, monkeypatch, role):
    monkeypatch.setattr(roster, "_LONGEST_SILENCE_SECONDS", 4)
    monkeypatch.setattr(connection, "_LONGEST_ANSWER_SECONDS", 4)
    frozen = cluster.workers if role == "worker" else [cluster.scheduler]
    with closing(connection.Cluster(cluster.address)) as ours, ExitStack() as thaw:
        worker = ours.workers()[0]
        for process in frozen:
            process.send_signal(signal.SIGSTOP)
            thaw.callback(process.send_signal, signal.SIGCONT)
        with pytest.raises(ClusterError, match="does not answer") as failure:
            ours.result(ours.start(worker, int), [worker])
        assert (failure.value.worker is not None) == (role == "worker")


def test_a_task_that_never_ends_is_given_up(cluster, monkeypatch):
    monkeypatch.setattr(connection, "_LONGEST_WAIT_SECONDS", 3)
    with closing(connection.Cluster(cluster.address)) as ours:
        worker = ours.workers()[0]
        with pytest.raises(ClusterError, match="waited 3 s"):
            ours.result(ours.start(worker, lambda: time.sleep(6)), [worker])


def test_readiness_gives_the_reason_steadily_while_the_cluster_is_down(sqlite_url, tmp_path):
    with loopback_cluster(1) as cluster:
        config = f'scheduler = "{cluster.address}"\ninbox = "{tmp_path}/inbox"'
        with daemon_on(filled(sqlite_url), tmp_path, config) as (daemon, http):
            daemon.wait_for_log("network_serving")
            cluster.stop()
            daemon.wait_for_log("cluster_failed")
            answers = set()

            def has_failed_thrice():
                answers.add(http.get("/readyz").text)
                return len(daemon.logged("cluster_failed")) >= 3

            wait_for(has_failed_thrice)
            down = '{"status":"failing","reasons":["the Dask cluster cannot be reached"]}'
            assert answers == {down}
            cluster.start_scheduler()
            cluster.add_workers(1)
            wait_for(lambda: http.get("/readyz").json() == {"status": "ok"})


def test_networks_that_wait_for_a_cluster_do_not_hold_up_a_local_one(postgres_url, tmp_path):
    names = [f"far{number}" for number in range(2 * POOL_SIZE)]
    for name in [*names, "near"]:
        filled(postgres_url, name)
    with loopback_cluster(0) as cluster:
        cluster.stop()
    config = "".join(f'[networks.{name}]\nscheduler = "{cluster.address}"\n' for name in names)
    config += f'[networks.near]\ninbox = "{tmp_path}/inbox"'
    # So the others are still trying to connect when the test ends.
    patient = "import dynacd_stream.cluster.connection as c; c._PATIENCE_SECONDS = 3600"
    with (
        ThreadPoolExecutor(60) as visitors,
        daemon_on(postgres_url, tmp_path, config, prelude=patient) as (daemon, http),
    ):
        daemon.wait_for_log("network_serving", network="near")
        stuck = [visitors.submit(http.get, "/api/v1/nodes?network=far0") for _ in range(60)]
        drop(tmp_path / "inbox", f"{day(2)}.csv", edge_lists()[2])
        daemon.wait_for_log("snapshot_applied", network="near")
        assert len(http.get("/api/v1/nodes?network=near").json()) == 80
        assert not all(each.done() for each in stuck)
        assert daemon.logged("store_waiting") == []


def test_no_connection_is_held_while_the_cluster_works(cluster, postgres_url, monkeypatch):
    held, wait = [], connection.Cluster._wait

    def watched(*arguments):
        held.append(monitor.database.engine.pool.checkedout())
        return wait(*arguments)

    monkeypatch.setattr(connection.Cluster, "_wait", watched)
    with Monitor(filled(postgres_url), scheduler=cluster.address, **SMALL) as monitor:
        monitor.ingest(snapshots()[2])
        monitor.refit(rescore=True)
        assert set(held) == {0}
        assert monitor.check() == []


def test_db_check_counts_on_each_networks_own_scheduler(cluster, sqlite_url, tmp_path):
    def check(config, *flags):
        (tmp_path / "dynacd.toml").write_text(config)
        options = ["--db", sqlite_url, "--config", str(tmp_path / "dynacd.toml")]
        return CliRunner().invoke(main, [*options, "db", "check", *flags])

    filled(filled(sqlite_url, "a"), "b")
    assert check(f'scheduler = "{cluster.address}"').stdout == "a: ok\nb: ok\n"
    with loopback_cluster(0) as empty:
        in_a_section = check(f'[networks.b]\nscheduler = "{empty.address}"')
        by_flag = check("", "--scheduler", empty.address)
    assert (in_a_section.stdout, by_flag.stdout) == ("a: ok\n", "")
    assert all("has no workers" in each.stderr for each in (in_a_section, by_flag))
