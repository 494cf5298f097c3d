import os
import subprocess
import sys

SCRIPT = """
import numpy as np
from dynacd_stream.model.history import count_history
count_history([np.array([2])], 2, True).seen()
"""


def test_compiling_is_announced_once_and_only_when_it_happens(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = [
        subprocess.run([sys.executable, "-c", SCRIPT], env=env, capture_output=True, check=True)
        for _ in range(2)
    ]
    assert [run.stderr.count(b"Compiling") for run in said] == [1, 0]


def test_a_cache_that_names_a_renamed_class_is_compiled_afresh(tmp_path):
    command = [sys.executable, "-c", SCRIPT]
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(command, env=env, capture_output=True, check=True)
    [index] = tmp_path.rglob("*_find_seen*.nbi")
    index.write_bytes(index.read_bytes().replace(b"Seen", b"Gone"))
    assert b"Compiling" in subprocess.run(command, env=env, capture_output=True, check=True).stderr
