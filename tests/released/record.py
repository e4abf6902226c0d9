"""Writes `written/` with the release's own code: see README.md."""

import contextlib
import dataclasses
import gzip
import json
import re
import tempfile
from pathlib import Path

from released import surface
from released.commands import COMMANDS, DRAWS, FITS, STUDIES, WRITTEN, files_in, numbers
from studies import quaranta

import quaranta as q

KEPT = {
    "run": ["summary.csv", "results.nc", "run.json", "switches.csv", "isolation.csv", "delays.csv"],
    **{name: ["posterior.nc", "parameters.csv"] for name in FITS},
    "map": ["posterior.nc", "parameters.csv", "fitted.toml"],
    **{f"run-{name}": ["summary.csv.gz", "tracking.csv"] for name in FITS},
    "sweep": ["sweep.csv"],
    "optimize": ["plan.toml", "schedules/*", "summary.csv.gz"],
}
# Named in the prose of the docs, and not in an example.
IN_PROSE = ["quaranta.inference.fit.Fitter", "quaranta.tables.ledger.recording"]
# Nobody builds these by hand, so their fields are no arguments.
NOT_BUILT = {"Posterior", "Study", "Case", "Dataset", "Reading", "Plans", "Plan", "Scored"}
# Beside a class's arguments: what the docs and docstrings offer to a user.
MEMBERS = {
    "Case": "description economy name scenario simulation variant",
    "Dataset": "approximations credits geography name table tables",
    "Economy": "daily_income sectors",
    "Fitter": "fit",
    "Geography": "areas label residents",
    "InputError": "problems",
    "Model": "equations infected label series susceptible",
    "Plan": "cost figures mean_openness measure openness weekly",
    "PlanningProblem": "end horizon measure planned unplanned week_starts",
    "Plans": "__getitem__ feasible frontier problem table",
    "Posterior": "__getitem__ __len__ about apply centre check chosen diagnostics digest draws end "
    "estimates keys known last_observed load method mode over parameters prepare problems remarks "
    "sample_stats save seed values",
    "Reading": "how name notes rows sha256",
    "Scored": "hubverse means observed quantiles scores series target",
    "Simulation": "adding dates steps_needed with_values",
    "Study": "baseline cases name path settings simulations title",
    "Workers": "map",
}


def record_outputs():
    files = {}
    for name, arguments in COMMANDS.items():
        with tempfile.TemporaryDirectory() as out:
            quaranta(*arguments, "--out", out)
            files[name] = files_in(Path(out))
            for pattern in KEPT.get(name, []):
                for file in Path(out).glob(pattern.removesuffix(".gz")):
                    keep(file, WRITTEN / name / file.relative_to(out), pattern.endswith(".gz"))
    save("files.json", files)


def keep(file, copy, is_packed):
    content = file.read_bytes()
    if file.name == "plan.toml":  # it names its inputs by their full paths
        content = content.replace(bytes(STUDIES), b"../../studies")
    if is_packed:
        copy, content = copy.with_name(f"{copy.name}.gz"), gzip.compress(content, mtime=0)
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_bytes(content)


def record_values():
    values = {}
    for name in FITS:
        posterior = q.Posterior.load(WRITTEN / name)
        for draw in DRAWS:
            values[f"{name} {draw}"] = {
                key: numbers(value) for key, value in posterior.values(draw).items()
            }
    save("values.json", values)


def record_surface():
    examples = examples_with_submodules(Path(q.__file__).parents[2] / "docs")
    imports = re.findall(r"^from (quaranta\S+) import (.*)", "\n".join(examples.values()), re.M)
    shown = {f"{module}.{name}" for module, names in imports for name in names.split(", ")}
    paths = [f"quaranta.{name}" for name in q.__all__ if name not in NOT_BUILT]
    objects = surface.specimens() | surface.slow_specimens()
    described = {
        "names": {"quaranta": q.__all__},
        "signatures": {
            path: surface.signature(surface.resolved(path))
            for path in [*paths, *sorted(shown.union(IN_PROSE))]
        },
        "members": {name: members(name, each) for name, each in objects.items()},
        "commands": surface.commands(),
        "study keys": surface.study_keys(),
        "examples": examples,
    }
    for part, content in described.items():
        save(f"surface/{part.replace(' ', '-')}.json", content)


def examples_with_submodules(docs):
    blocks = {
        page.name: re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
        for page in sorted(docs.rglob("*.md"))
    }
    joined = {page: "\n".join(each) for page, each in blocks.items()}
    return {page: code for page, code in joined.items() if "from quaranta." in code}


def members(name, owner):
    is_built = dataclasses.is_dataclass(owner) and name not in NOT_BUILT
    arguments = (
        [field.name for field in dataclasses.fields(owner) if field.init] if is_built else []
    )
    names = sorted([*arguments, *MEMBERS.get(name, "").split()])
    return {each: surface.member(owner, each) for each in names}


def save(name, table):
    """A line for each entry."""
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items()]
    (WRITTEN / name).parent.mkdir(exist_ok=True)
    (WRITTEN / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    with contextlib.chdir(STUDIES):
        record_outputs()
        record_values()
        record_surface()
