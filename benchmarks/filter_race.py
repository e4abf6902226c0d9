"""Race the particle filter against `particles` and pypomp, on one model and one set of counts.

    python benchmarks/filter_race.py [--python PYTHON] [--towns 5] [--particles 5000] [--passes 20]

The job is an SEIR outbreak in a ring of towns, with weekly negative binomial counts. Each peer runs
it twice: with Quaranta's second-order steps, which make it the same stochastic model, and with as
many Euler-multinomial steps, which are cheaper and have another likelihood. Each contestant has a
new process and an empty cache. Its first pass counts building the model and compiling.

epymorph is left out, since its filter gives no likelihood and its places cannot mix by a matrix.
"""

import argparse
import sys
from importlib.metadata import version

import numpy as np
from contestants.filter_steps import STEPS, split_step
from timing import afresh, environment_of, shown

PEERS = {"particles": "particles==0.4", "pypomp": "pypomp==1.2.0"}
WEEKS, RESIDENTS, EXPOSED, AWAY = 14, 20_000, 20, 0.1
MODEL = {"beta": 0.4, "sigma": 0.25, "gamma": 0.25, "steps": 2, "reported": 1 / 3, "k": 10.0}


def outbreak(towns):
    """Returns the job, with the counts of one run of the model."""
    people, exposed, home = np.full(towns, RESIDENTS), np.full(towns, EXPOSED), np.eye(towns)
    mixing = (1 - AWAY) * home + AWAY * np.roll(home, 1, axis=1)
    job, rng = (
        MODEL | {"people": people, "exposed": exposed, "mixing": mixing},
        np.random.default_rng(0),
    )
    states = [np.array([people - exposed, exposed, 0 * people, 0 * people])]
    for _ in range(WEEKS * 7 * job["steps"]):
        states.append(split_step(job, np, rng.binomial, states[-1]))
    expected = job["reported"] * np.diff(np.array(states)[:: 7 * job["steps"], -1], axis=0)
    return job | {"counts": rng.negative_binomial(job["k"], job["k"] / (job["k"] + expected))}


def python_of(peer, newer_python):
    if peer == "pypomp":
        return environment_of(PEERS[peer], f"jax=={version('jax')}", made_by=newer_python)
    return environment_of(PEERS[peer])


def row(name, found, own):
    estimates = found["log_likelihoods"]
    spread = estimates.std(ddof=1)
    cells = [
        name,
        f"{estimates.mean():.2f} ± {spread / len(estimates) ** 0.5:.2f}",
        f"{spread:.2f}",
        *(shown(found[kind][passes]) for passes in (0, np.s_[1:]) for kind in ("wall", "cpu")),
        f"{found['cpu'][1:].min() / own['cpu'][1:].min():.2f}",
    ]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--towns", type=int, default=5)
    parser.add_argument("--particles", type=int, default=5000)
    parser.add_argument("--passes", type=int, default=20)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--python", help="Python 3.12 or later, for pypomp's environment")
    options = parser.parse_args()
    if "pypomp" in options.peers and sys.version_info < (3, 12) and not options.python:
        parser.error("pypomp needs Python 3.12 or later. Name one with --python.")
    job = outbreak(options.towns) | {"particles": options.particles, "passes": options.passes}
    print(
        "| filter | mean log-likelihood | its sd | first pass | CPU | later pass | CPU | ratio |\n"
        "|---|---|---|---|---|---|---|---|"
    )
    *_, own = afresh(job, sys.executable, "filter_passes.py", "filter_quaranta")
    print(row("Quaranta", own, own), flush=True)
    for peer in options.peers:
        python = python_of(peer, options.python or sys.executable)
        for way in STEPS:
            *_, found = afresh(job, python, "filter_passes.py", f"filter_{peer}", way)
            print(row(f"{PEERS[peer].replace('==', ' ')}, {way}", found, own), flush=True)


if __name__ == "__main__":
    main()
