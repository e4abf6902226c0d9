"""Describes the public surface as plain data, so that two releases can be compared."""

import dataclasses
import inspect
import json
import re
from importlib import import_module

from released.commands import STUDIES, WRITTEN
from studies import quaranta
from typer import Context
from typer.main import get_command

import quaranta as q
from quaranta.cli import app


def resolved(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def signature(function):
    """Each argument as `name` or `name=default`, with `/` and `*` as in Python."""
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    made = {f.name: f.default_factory() for f in fields if callable(f.default_factory)}
    words = []
    for name, argument in inspect.signature(function).parameters.items():
        stars = {argument.VAR_POSITIONAL: "*", argument.VAR_KEYWORD: "**"}.get(argument.kind, "")
        if argument.kind is argument.KEYWORD_ONLY and not any(w[0] == "*" for w in words):
            words.append("*")
        default = made.get(name, argument.default)
        words.append(stars + name + ("" if default is argument.empty else f"={default!r}"))
        if argument.kind is argument.POSITIONAL_ONLY:
            words = [*(word for word in words if word != "/"), "/"]
    return words


def breaks(then, now):
    """Why a call that suited the signature `then` might not suit `now`."""
    (old_order, old), (new_order, new) = _arguments(then), _arguments(now)
    found = [
        f"{name} is gone, or has another default"
        for name, default in old.items()
        if name not in new or (default and default != new[name])
    ]
    found += [f"{n} is now required" for n in new if n not in old and not new[n] and n[0] != "*"]
    if new_order[: len(old_order)] != old_order:
        found.append(f"the order was {old_order}, and is {new_order}")
    if "/" in now and now.index("/") > (then.index("/") if "/" in then else 0):
        found.append("an argument can no longer be given by name")
    return found


def _arguments(words):
    """The names that can be given by position, and each name's default."""
    pairs = [word.partition("=")[::2] for word in words if word != "/"]
    names = [name for name, _ in pairs]
    first_star = next((i for i, name in enumerate(names) if name[0] == "*"), len(names))
    return names[:first_star], {name: default for name, default in pairs if name != "*"}


def member(owner, name):
    """A method's signature, or None for an attribute."""
    found = getattr(owner, name)
    return signature(found) if inspect.isroutine(found) else None


def changed_members(owner, released):
    """What a program that used these members of the object would now trip over."""
    found = []
    for name, then in released.items():
        if not hasattr(owner, name):
            found.append(f"{name} is gone")
        elif (then is None) != ((now := member(owner, name)) is None):
            found.append(f"{name} has changed between a method and an attribute")
        elif then is not None:
            found += [f"{name}: {text}" for text in breaks(then, now)]
    return found


def specimens():
    """One of each public class, and of what the public functions return."""
    study = q.load_study(STUDIES / "towns.toml")
    simulation = study.simulations["baseline"]
    places = simulation.geography
    economy = q.Economy(places, workers=1000, income=30_000, cannot_work=["I"], ward={"I": 0.5})
    problem = q.PlanningProblem(
        simulation,
        economy,
        start="2020-04-06",
        weeks=2,
        closed={"transmission": 0.3},
        close=0.5,
        capacity={"ward": "beds"},
    )
    with resolved("quaranta.tables.ledger.recording")() as readings:
        q.read_geography(STUDIES / "places.csv")
    cases = q.Observations("infections", STUDIES / "cases.csv", column="cases")
    beta = q.Unknown("parameters.beta", "lognormal(0.3, 1)")
    return {
        "Case": study.baseline,
        "Dataset": q.load_dataset("italy"),
        "Drift": q.Drift(),
        "Economy": economy,
        "Fitter": resolved("quaranta.inference.fit.Fitter")(simulation, [beta], cases),
        "Geography": places,
        "Import": q.Import(compartment="E", count=1, date="2020-03-05"),
        "InputError": q.InputError("wrong"),
        "Measure": q.Measure("closure", scale={"transmission": 0.5}),
        "Model": q.builtin_model("sir"),
        "Move": q.Move(date="2020-03-05", origin=["01"], to="03", share=0.1),
        "Observations": cases,
        "PlanningProblem": problem,
        "Posterior": q.Posterior.load(WRITTEN / "map"),
        "Reading": readings[0],
        "Simulation": simulation,
        "Study": study,
        "Transition": q.Transition("I", "R", "gamma"),
        "Unknown": beta,
        "Workers": q.Workers(),
    }


def slow_specimens():
    """What a backtest and a search for a plan return."""
    plans = q.optimize(specimens()["PlanningProblem"], frontier=0, futures=0)
    scored = q.backtest(q.load_study(STUDIES / "towns.toml"))
    return {"Plans": plans, "Plan": plans["plan"], "Scored": scored}


def commands():
    """For each command, its arguments in order and its options, with their choices."""
    program = get_command(app)
    return {
        name: {
            spelling: _option(option, Context(command))
            for position, option in enumerate(command.params)
            for spelling in (option.opts if option.opts[0][0] == "-" else [f"argument {position}"])
        }
        for name, command in {"": program, **program.commands}.items()
    }


def _option(option, context):
    traits = {
        "optional": not option.required,
        "repeats": option.multiple,
        "flag" if getattr(option, "is_flag", False) else "valued": True,
        f"default={option.default}": isinstance(option.default, str),
    }
    usage, _ = option.get_help_record(context) or ("", "")
    listed = re.search(r"\w+(\|\w+)+", usage)
    choices = [f"choice={word}" for word in listed[0].split("|")] if listed else []
    return [trait for trait, holds in traits.items() if holds] + choices


def study_keys():
    """By the path of each table of a study file, its keys; and as `key=word`, their choices."""
    schema = json.loads(quaranta("schema"))
    tables = {}
    for path, key in _keys(schema, schema.get("$defs", {}), (), ()):
        tables.setdefault(".".join(path), set()).add(key)
    return {path: sorted(keys) for path, keys in sorted(tables.items())}


def _keys(node, definitions, path, within):
    if not isinstance(node, dict):
        return
    if (name := node.get("$ref")) and name not in within:
        yield from _keys(definitions[name.split("/")[-1]], definitions, path, (*within, name))
    for branch in [*node.get("anyOf", []), *node.get("oneOf", []), *node.get("allOf", [])]:
        yield from _keys(branch, definitions, path, within)
    for word in node.get("enum", [node["const"]] if "const" in node else []):
        yield path[:-1], f"{path[-1]}={word}"
    for key, inner in node.get("properties", {}).items():
        yield path, key
        yield from _keys(inner, definitions, (*path, key), within)
    for kind in ("items", "additionalProperties"):
        yield from _keys(node.get(kind), definitions, (*path, "*"), within)
