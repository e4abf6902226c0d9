"""Adding the features' commands to Typer, which builds each from a function's signature."""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Any

from typer import Typer

from quaranta.framework import options
from quaranta.framework.feature import Command, Feature
from quaranta.framework.invocation import Invocation
from quaranta.framework.options import SharedOptions
from quaranta.framework.terminal import reporting_errors
from quaranta.jobs.jax_setup import use_device

# Each is a field of `Invocation`, with its option and the flag that asks for it, if it needs one.
SHARED = (
    ("out", options.Out, SharedOptions.OUT),
    ("settings", options.Settings, None),
    ("dataset", options.Dataset, None),
    ("seed", options.Seed, None),
    ("charts", options.Charts, SharedOptions.CHARTS),
    ("workers", options.WorkerCount, SharedOptions.WORKERS),
    ("scheduler", options.Scheduler, SharedOptions.SCHEDULER),
)


def add_commands(app: Typer, features: tuple[Feature[Any], ...], *more: Command) -> None:
    """Adds every feature's commands to the app, and then `more`."""
    commands = [*(command for feature in features for command in feature.commands), *more]
    names = [command.function.__name__ for command in commands]
    for name, command in zip(names, commands, strict=True):
        if names.count(name) > 1:  # Typer would keep only the last
            raise TypeError(f"Two commands are called {name}. Rename one.")
        app.command()(_typer_function(command, features))


def _typer_function(command: Command, features: tuple[Feature[Any], ...]) -> Callable[..., None]:
    """Returns a function that takes the study, the command's own options and the shared ones."""
    name = command.function.__name__
    _, *own = signature(command.function, eval_str=True).parameters.values()
    shared = [
        _parameter(field, option, None)
        for field, option, flag in SHARED
        if flag is None or flag in command.shared
    ]
    parameters = [
        _parameter("study", options.StudyName, command.default_study or Parameter.empty),
        *(parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in own),
        *shared,
        _parameter("device", options.Device, None),
        _parameter("debug", options.Debug, False),
    ]

    def invoke(device: str | None, debug: bool, **given: Any) -> None:
        own_values = {parameter.name: given.pop(parameter.name) for parameter in own}
        with reporting_errors(debug):
            if device:
                use_device(device)
            command.function(Invocation(features, name, **given), **own_values)

    invoke.__name__, invoke.__doc__ = name, command.function.__doc__
    invoke.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    invoke.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return invoke


def _parameter(name: str, annotation: object, default: object) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
