"""The verdict on a fit that misses the turn of Italy's second wave: see docs/methods/inference.md.

    python benchmarks/verdict.py [--set KEY=VALUE]

`second-wave` loses all its measures, and is fitted to 20 November 2020 with six weeks held out.
Then each of the fit's own replicates takes the place of the counts, which gives the false alarms.
"""

import argparse
from dataclasses import replace

import pandas as pd

import quaranta as q
from quaranta.features.fitting.self_check import SelfCheck
from quaranta.features.fitting.task import fit_study
from quaranta.features.scenarios.task import Runner
from quaranta.jobs.workers import Workers
from quaranta.study.document import parse_setting

SETTINGS = {"measures": [], "scenarios": {}, "fit.until": "2020-11-20", "end": "2021-01-03"}
SETTINGS |= {f"observations.{n}.end": "2021-01-03" for n in ("deaths", "cases", "hospitalised")}
TRIALS = 200


def alarms(check: SelfCheck) -> dict[str, bool]:
    return {
        "fitted weeks fail": bool(check.faults(held_out=False)),
        "held-out weeks fail": bool(check.faults(held_out=True)),
        "held-out weeks fail or are in doubt": bool(check.doubts()),
    }


def on_a_replicate(check: SelfCheck, number: int) -> SelfCheck:
    comparisons = []
    for each in check.comparisons:
        counts = each.replicates[number] + 0 * each.observed.counts  # with the same gaps
        others = each.replicates[[n for n in range(len(each.replicates)) if n != number]]
        observed = replace(each.observed, counts=counts)
        comparisons.append(replace(each, observed=observed, replicates=others))
    return SelfCheck(comparisons)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--set", action="append", default=[], dest="settings")
    settings = dict(map(parse_setting, parser.parse_args().settings))
    fit = fit_study(q.load_study("second-wave", SETTINGS | settings), Runner(Workers()))
    print(fit.check.table.query("held_out and place == 'all'").to_string(index=False))
    print(*fit.warnings, alarms(fit.check), sep="\n")
    trials = pd.DataFrame(alarms(on_a_replicate(fit.check, n)) for n in range(TRIALS))
    print(f"\nFalse alarms in {TRIALS} data sets from the model:\n{trials.sum().to_string()}")


if __name__ == "__main__":
    main()
