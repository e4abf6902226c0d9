"""A real Dask scheduler and two worker processes, on loopback only."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard"]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


@contextmanager
def cluster(folder, *more):
    """The scheduler's address, and the processes: the scheduler, then the workers."""
    from distributed import Client

    dask, record = [sys.executable, "-m", "dask"], folder / "scheduler.json"
    paths = filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": os.pathsep.join(paths)}}
    local = [*LOOPBACK, "--dashboard-address", "127.0.0.1:0", "--scheduler-file", record, *more]
    alone = ["--no-nanny", "--nthreads", "1", "--local-directory", folder]
    commands = [["scheduler", "--port", "0"], ["worker", *alone], ["worker", *alone]]
    processes = [
        subprocess.Popen([*dask, *command, *local], stderr=subprocess.DEVNULL, **options)
        for command in commands
    ]
    try:
        wait_for(lambda: record.exists() and record.read_text().endswith("}"))
        address = json.loads(record.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
