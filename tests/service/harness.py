"""Real daemons in processes of their own, and a webhook receiver on loopback."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.networks import write_dump

PATIENCE = 180
_MAIN = "from dynacd_stream.cli import main; main()"
_DEFAULTS = {"DYNACD_LOG_FORMAT": "json", "DYNACD_SETTLE": "0.05"}


def wait_for(condition, what="the condition", seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what() if callable(what) else what}")
        time.sleep(0.005)
    return result


def drop(inbox, name, edges):
    """As a careful feed does: write under a hidden name, then rename."""
    inbox.mkdir(exist_ok=True)
    return write_dump(inbox / ".incoming", edges).rename(inbox / name)


def names_in(folder):
    files = folder.iterdir() if folder.exists() else []
    return sorted(path.name for path in files if path.is_file() and path.name[0] != ".")


class Dynacd:
    """One run of the command. `prelude` is Python that runs first, to plant a fault."""

    def __init__(self, *arguments, env=None, prelude="", **popen):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NOTIFY", "DYNACD"))}
        self.process = subprocess.Popen(
            [sys.executable, "-c", f"{prelude}\n{_MAIN}", *map(str, arguments)],
            env=inherited | _DEFAULTS | (env or {}),
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | popen,
        )
        self.stdout, self.stderr = [], []
        pipes = [(self.process.stdout, self.stdout), (self.process.stderr, self.stderr)]
        self._readers = [
            threading.Thread(target=_collect, args=pipe, daemon=True) for pipe in pipes if pipe[0]
        ]
        for reader in self._readers:
            reader.start()

    @property
    def alerts(self):
        return [json.loads(line) for line in self.stdout]

    def logged(self, action, **fields):
        records = [json.loads(line) for line in self.stderr if line.startswith("{")]
        return [r for r in records if (fields | {"action": action}).items() <= r.items()]

    def wait_for_log(self, action, count=1, **fields):
        def is_there():
            is_alive = self._readers[-1].is_alive()
            found = self.logged(action, **fields)
            assert is_alive or len(found) >= count, "".join(self.stderr)
            return found[count - 1 :]

        return wait_for(is_there, lambda: f"{action} in:\n{''.join(self.stderr[-30:])}")[0]

    def wait(self):
        status = self.process.wait(PATIENCE)
        for reader in self._readers:
            reader.join(PATIENCE)
        return status

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.wait()

    def kill(self):
        self.stop(signal.SIGKILL)


def _collect(pipe, lines):
    with pipe:
        for line in pipe:
            lines.append(line)


class Receiver(ThreadingHTTPServer):
    """`mood` is "well", "hanging" or "failing". Only what was answered with 200 is `accepted`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        self.mood, self.moods_met, self.accepted = "well", [], []
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.mood = "well"
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """Senders are killed in mid-request."""

    @property
    def ids(self):
        return [identifier for identifier, _ in self.accepted]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver, mood = self.server, self.server.mood
        body = json.loads(self.rfile.read(int(self.headers["content-length"])))
        receiver.moods_met.append(mood)
        if mood == "hanging":
            wait_for(lambda: receiver.mood != "hanging")
            return
        if mood == "well":
            receiver.accepted.append((self.headers["webhook-id"], body))
        self.send_response(200 if mood == "well" else 500)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass
