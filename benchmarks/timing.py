"""Timing several things in turn, so that whatever else the machine does falls on all alike."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from contestants.serve import seconds

HERE = Path(__file__).resolve().parent
SHARED_DATA = HERE.parents[1] / "shared" / "data"
ROUNDS = 9


class Row(NamedTuple):
    what: str
    measured: str
    error: float | None = None
    ratio: str = ""

    def __str__(self):
        error = "" if self.error is None else f"{self.error:.0e}"
        return f"| {self.what} | {self.measured} | {error} | {self.ratio} |"


def chosen_rows(parts, about):
    """The rows of the parts that the command line names, each as it is measured."""
    parser = argparse.ArgumentParser(description=about.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default, all")
    chosen = parser.parse_args().parts or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    return (row for name in chosen for row in parts[name]())


def clock(work, repeats=3):
    """Warms `work` up, and gives a function that times it."""
    work()
    return partial(seconds, work, repeats)


def in_turn(clocks, rounds=ROUNDS):
    """By name, the seconds in each round."""
    times = np.array([[read() for read in clocks.values()] for _ in range(rounds)])
    return dict(zip(clocks, times.T, strict=True))


def shown(times):
    best = np.min(times)
    return f"{best:.2f} s" if best >= 0.3 else f"{best * 1e3:.3g} ms"


def ratio(slow, fast):
    """Write the ratio of the best times, with the standard error of the ratio over rounds."""
    best, each = slow.min() / fast.min(), slow / fast
    return f"{best:.1f} ± {each.std(ddof=1) / len(each) ** 0.5:.1f}"


def environment_of(requirement, *others, made_by=sys.executable):
    """The Python of a peer's own environment, which is made on first use."""
    folder = HERE / ".peers" / requirement.partition("==")[0]
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not folder.exists():
        subprocess.run([made_by, "-m", "venv", folder], check=True)
    install = [python, "-m", "pip", "install", "-qq", "--disable-pip-version-check", requirement]
    subprocess.run([*install, *others], check=True, stdout=sys.stderr)
    return python


def afresh(job, python, script, *arguments):
    """Runs a contestant's script in a new process with an empty cache, so that compiling counts.

    Returns the seconds by the clock, those of CPU, and the arrays that it left in found.npz.
    """
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("XLA_", "JAX_"))}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "job.npz", **job)
        command, began = [python, HERE / "contestants" / script, *arguments], os.times()
        subprocess.run(command, cwd=folder, env=plain | {"QUARANTA_CACHE": folder}, check=True)
        *_, user, system, wall = np.subtract(os.times(), began)
        return wall, user + system, dict(np.load(Path(folder) / "found.npz"))


@contextmanager
def contestant(module, job, python=sys.executable):
    """How it solves the job, its error, and a function that times it."""
    plain = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": plain}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "job.npz", **job)
        command = [python, HERE / "contestants" / "serve.py", module, "job.npz"]
        with subprocess.Popen(command, cwd=folder, **pipes) as process:

            def answer():
                if not (line := process.stdout.readline()):
                    raise SystemExit(f"{module} stopped.")
                return json.loads(line)

            def read():
                print(file=process.stdin, flush=True)
                return answer()

            yield *answer(), read
