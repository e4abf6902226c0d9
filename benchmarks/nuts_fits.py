"""Whole `quaranta fit` commands by NUTS, each in a new process with an empty compilation cache."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import HERE, SHARED_DATA, Row

import quaranta as q


def fitted(what, study):
    program = Path(sys.executable).with_name("quaranta")
    with tempfile.TemporaryDirectory() as folder:
        command = [program, "fit", study, "--method", "nuts", "--out", Path(folder) / "fit"]
        empty = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(folder) / "compiled")}
        began, before = time.perf_counter(), processor_seconds()
        subprocess.run(command, env=empty, stdout=sys.stderr, check=True)
        seconds, used = time.perf_counter() - began, processor_seconds() - before
        posterior = q.Posterior.load(Path(folder) / "fit")
    told = f"{seconds:.0f} s, {used:.0f} s of processor time; {convergence(posterior)}"
    return Row(f"NUTS: {what}", told)


def processor_seconds():
    times = os.times()
    return times.children_user + times.children_system


def convergence(posterior):
    stats, kinds = posterior.sample_stats, {}
    for table in posterior.diagnostics.values():
        kind = "shared" if table.ndim == 1 else "local"
        kinds.setdefault(kind, []).append(table.to_numpy().reshape(2, -1))
    parts = [
        f"{len(posterior):,} draws of {float(stats['n_steps'].mean()):.0f} steps, "
        f"{int(stats['diverging'].sum())} divergent"
    ]
    for kind, tables in kinds.items():
        r_hat, ess = np.hstack(tables)
        parts.append(f"{len(ess)} {kind}: R-hat {r_hat.max():.3f}, {ess.min():,.0f} effective")
    return "; ".join([*parts, *posterior.problems])


def reopening():
    yield fitted("`reopening`", "reopening")


def exodus():
    yield fitted("`exodus`", "exodus")


def belgium():
    if (SHARED_DATA / "belgium").exists():
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree(SHARED_DATA / "belgium", folder, dirs_exist_ok=True)
            study = shutil.copy(HERE.parent / "examples" / "belgium" / "study.toml", folder)
            yield fitted("the Belgian tutorial", study)


def first_wave():
    yield fitted("`first-wave`", "first-wave")
