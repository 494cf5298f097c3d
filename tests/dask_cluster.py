"""A real Dask scheduler and workers, each a process of its own on loopback."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

from tests.ports import reserved_port

ROOT = Path(__file__).parent.parent


class LoopbackCluster:
    def __init__(self, folder, protocol, environment):
        self.folder, self.protocol = Path(folder), protocol
        self.environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
        self.scheduler, self.workers, self.port = None, [], reserved_port()

    def start_scheduler(self):
        """Again on the same port, if it has run before."""
        file = self.folder / "scheduler.json"
        file.unlink(missing_ok=True)
        flags = ["--port", self.port, "--scheduler-file", file, "--no-jupyter"]
        self.scheduler = self._start("scheduler", *flags)
        while not (file.exists() and file.read_text().endswith("}")):
            assert self.scheduler.poll() is None, (self.folder / "log").read_text()
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]

    def add_workers(self, count, memory_limit="4GB", **environment):
        flags = [self.address, "--nthreads", 1, "--no-nanny", "--memory-limit", memory_limit]
        flags += ["--local-directory", self.folder]
        self.workers += [self._start("worker", *flags, **environment) for _ in range(count)]

    def wait(self):
        with Client(self.address, set_as_default=False) as client:
            deadline = time.monotonic() + 60
            while len(client.nthreads()) != len(self.workers):
                assert time.monotonic() < deadline, (self.folder / "log").read_text()
                time.sleep(0.05)

    def kill_a_worker(self):
        worker = self.workers.pop()
        worker.kill()
        worker.wait()

    def retire_a_worker(self):
        """As adaptive scaling and --lifetime do: its data moves to the others, and then it ends."""
        with Client(self.address, set_as_default=False) as client:
            addresses = {pid: address for address, pid in client.run(os.getpid).items()}
            assert client.retire_workers([addresses[self.workers[-1].pid]])
        self.kill_a_worker()

    def stop(self):
        while self.workers:
            self.kill_a_worker()
        self.scheduler.kill()
        self.scheduler.wait()

    def _start(self, role, *flags, **environment):
        command = [sys.executable, "-P", "-m", f"distributed.cli.dask_{role}", *flags]
        command += ["--host", "127.0.0.1", "--protocol", self.protocol, "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        with (self.folder / "log").open("a") as log:
            return subprocess.Popen(
                list(map(str, command)), stdout=log, stderr=log, env=self.environment | environment
            )


@contextmanager
def loopback_cluster(n_workers, *, protocol="tcp", environment=None):
    with tempfile.TemporaryDirectory() as folder:
        cluster = LoopbackCluster(folder, protocol, environment or {})
        cluster.start_scheduler()
        try:
            if n_workers:
                cluster.add_workers(n_workers)
                cluster.wait()
            yield cluster
        finally:
            cluster.stop()
