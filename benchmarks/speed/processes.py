"""Whole commands, as an operator waits for them."""

import subprocess
import tempfile

from benchmarks.speed.common import DYNACD, median_seconds


def whole_commands(arguments):
    seconds = median_seconds(lambda: subprocess.check_output([DYNACD, "--help"]), 11)
    yield "`dynacd --help`", f"{seconds:.2f} s"
    dumps = (arguments.data / "streams" / "eu-email" / "dumps").resolve()
    if not dumps.is_dir():
        yield "Skipped", f"there is no {dumps}; see --data"
        return

    def ingest():
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([DYNACD, "ingest", dumps], cwd=folder, check=True, capture_output=True)

    yield "`dynacd ingest` of the 24 eu-email dumps", f"{median_seconds(ingest, 5):.1f} s"
