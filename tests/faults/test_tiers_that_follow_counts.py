"""Tiers that follow the counts, as people's own caution does, get no credit for that caution."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import quaranta as q
from quaranta.features.fitting.check import unknowns_of

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]

HERE = Path(__file__).parent


def test_tiers_that_do_nothing_have_intervals_that_hold_one():
    study = q.load_study(HERE / "tiers-that-do-nothing" / "study.toml")
    posterior = q.fit(study.baseline.simulation, unknowns_of(study), study.observed, method="map")
    orange, red = (
        posterior[f"measures.tiers.levels.{level}.scale.transmission"]
        for level in ("orange", "red")
    )
    for ratio in (orange, red, red / orange):
        lower, upper = np.quantile(ratio, [0.025, 0.975])
        assert 0.8 < lower < 1 < upper < 1.25


def test_intervals_hold_the_truth_in_epidemics_from_another_model(tmp_path):
    """Three epidemics from the generator of the simulation study fail this without caution.

    Three cannot measure coverage. The limit on widths is half that of the prior's own interval.
    """
    script, out = HERE.parents[1] / "benchmarks" / "confounding.py", tmp_path / "intervals.csv"
    command = [sys.executable, script, "--work", "1", "--idle", "2", "--out", out]
    command += ["--first-seed", "1000"]
    subprocess.run(command, check=True)
    rows = pd.read_csv(out)
    assert len(rows) == 9
    assert rows["truth"].between(rows["lower"], rows["upper"]).all()
    assert np.log(rows["upper"] / rows["lower"]).max() < 0.6


def test_a_move_of_the_hyperparameters_that_leaves_the_posterior_is_not_made(tmp_path):
    """In this epidemic such a move raises the potential by 200, and gives intervals up to 1e11."""
    script, out = HERE.parents[1] / "benchmarks" / "confounding.py", tmp_path / "intervals.csv"
    command = [sys.executable, script, "--work", "0", "--idle", "1", "--out", out]
    subprocess.run([*command, "--first-seed", "2046"], check=True)
    rows = pd.read_csv(out)
    assert not rows["warned"].any()
    assert rows["truth"].between(rows["lower"], rows["upper"]).all()
    assert np.log(rows["upper"] / rows["lower"]).max() < 0.6
