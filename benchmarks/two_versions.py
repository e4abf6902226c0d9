"""Time whole commands in this checkout and in another, in turn, for performance.md.

    git worktree add ../other COMMIT
    python benchmarks/two_versions.py ../other ["run first-wave" ...] [--rounds 3]

Both use this environment's libraries. Each round gives each version an empty cache, and then runs
the command again on the same one. The best time and the highest memory are shown. It needs Unix.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

COMMANDS = ["run first-wave", "fit first-wave", "optimize first-wave"]
THIS = Path(__file__).resolve().parents[1]
KILOBYTE = 1 if sys.platform == "darwin" else 1024  # the unit of `ru_maxrss`


def measured(checkout, command, cache):
    """Returns the seconds by the clock, those of CPU, and the peak memory in GB."""
    own = {"PYTHONPATH": str(checkout.resolve() / "src"), "QUARANTA_CACHE": cache}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        began, words = time.perf_counter(), [sys.executable, "-m", "quaranta", *command.split()]
        options = {"cwd": folder, "env": os.environ | own, "stdout": log, "stderr": log}
        with subprocess.Popen(words, **options) as process:
            _, status, used = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            log.seek(0)
            raise SystemExit(f"`quaranta {command}` failed in {checkout}:\n{log.read()}")
    return seconds, used.ru_utime + used.ru_stime, used.ru_maxrss * KILOBYTE / 1e9


def one_round(checkout, command, runs):
    with tempfile.TemporaryDirectory() as cache:
        return [measured(checkout, command, cache) for _ in range(runs)]


def cell(rounds):
    seconds, cpu, _ = rounds.min(axis=0)
    return f"{seconds:.1f} s ({cpu:.1f} of CPU), {rounds[:, 2].max():.2f} GB"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path, help="a checkout of another version")
    parser.add_argument("commands", nargs="*", default=COMMANDS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only-first", action="store_true", help="do not run a command again")
    options = parser.parse_args()
    whens = ["first"] if options.only_first else ["first", "again"]
    checkouts = options.other, THIS
    for checkout in checkouts:  # as `pip install` leaves a package
        subprocess.run([sys.executable, "-m", "compileall", "-q", checkout / "src"], check=True)
    print("| command | the other version | this one | ratio |\n|---|---|---|---|")
    for command in options.commands:
        rounds = [
            [one_round(checkout, command, len(whens)) for checkout in checkouts]
            for _ in range(options.rounds)
        ]
        for when, (other, this) in zip(whens, np.transpose(rounds, (2, 1, 0, 3)), strict=True):
            ratio = this[:, 0].min() / other[:, 0].min()
            row = f"| `quaranta {command}`, {when} | {cell(other)} | {cell(this)} | {ratio:.2f} |"
            print(row, flush=True)


if __name__ == "__main__":
    main()
