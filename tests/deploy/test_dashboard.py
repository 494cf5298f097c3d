"""Runs the dashboard's queries as Grafana would send them. Nothing here draws it."""

import json
import shutil
import subprocess
from contextlib import suppress

import httpx
import pytest
import sqlalchemy as sa

from dynacd_stream import Monitor
from tests.conftest import ROOT
from tests.incidents import as_snapshots, calm, with_incident
from tests.networks import write_dumps
from tests.ports import reserved_port
from tests.service.harness import Dynacd, wait_for

DASHBOARD = json.loads((ROOT / "deploy" / "grafana-dashboard.json").read_text())
VARIABLES = {
    "${network:sqlstring}": "'default'",
    "$network": "default",
    "$__timeFilter(time)": "time BETWEEN '2024-03-01T00:00:00Z' AND '2024-04-01T00:00:00Z'",
}


def queries(key):
    found = {p["title"]: t[key] for p in DASHBOARD["panels"] for t in p["targets"] if key in t}
    for name, value in VARIABLES.items():
        found = {title: query.replace(name, value) for title, query in found.items()}
    assert found
    return found


def test_each_sql_query_returns_rows(postgres_url):
    choices = DASHBOARD["templating"]["list"][-1]["query"]
    with Monitor(postgres_url, n_communities=5) as monitor:
        monitor.ingest(as_snapshots(with_incident("scan", calm())))
        with monitor.database.reading() as connection:
            assert connection.scalars(sa.text(choices)).all() == ["default"]
            for title, query in queries("rawSql").items():
                assert connection.execute(sa.text(query)).all(), title


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("prometheus"), reason="prometheus is not installed")
def test_each_metric_query_returns_a_series(sqlite_url, tmp_path):
    served, stored = (f"127.0.0.1:{reserved_port()}" for _ in range(2))
    job = {"job_name": "dynacd", "scrape_interval": "1s", "static_configs": [{"targets": [served]}]}
    (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    write_dumps(tmp_path / "inbox")

    def empty_panels():
        with suppress(httpx.HTTPError), httpx.Client(trust_env=False) as client:
            answers = {
                title: client.get(f"http://{stored}/api/v1/query", params={"query": query})
                for title, query in queries("expr").items()
            }
            return [t for t, a in answers.items() if a.is_error or not a.json()["data"]["result"]]
        return ["all"]

    daemon = Dynacd("--db", sqlite_url, "run", "--inbox", tmp_path / "inbox", "--listen", served)
    command = ["prometheus", "--config.file=prometheus.yml", f"--web.listen-address={stored}"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:
        try:
            wait_for(lambda: not empty_panels(), empty_panels)
        finally:
            prometheus.kill()
            daemon.kill()
