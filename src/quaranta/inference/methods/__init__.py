"""The registry of fitting methods, from which `fit.method`, `--method` and `fit()` take choices.

To add a method, write a module here with a subclass of `base.FittingMethod`, as `laplace.py` does,
and add its line to `METHODS`. A line names its class as text, so that a study can be checked and
the command's help can be shown without importing JAX. Then run `scripts/build_reference.py`, since
the manual lists the methods. `Grid`, in `tests/inference/test_methods.py`, is a minimal example.
"""

from typing import NamedTuple


class Registered(NamedTuple):
    """A method's entry: its "module:Class" in this package, and a few words for `--help`.

    If it `finds_mode`, its posterior holds the mode, which its class can find again without draws.
    """

    location: str
    summary: str
    finds_mode: bool = False


METHODS = {
    "nuts": Registered("nuts:Nuts", "samples the posterior", finds_mode=True),
    "map": Registered(
        "laplace:Laplace", "finds the mode and approximates the posterior there", finds_mode=True
    ),
    "bootstrap": Registered(
        "bootstrap:Bootstrap", "refits to resampled residuals", finds_mode=True
    ),
    "particle": Registered("particle:Particle", "fits a small outbreak as a chance process"),
}
DEFAULT_METHOD = "nuts"


def method_help() -> str:
    """Returns one sentence that says what each method does."""
    summaries = "; ".join(f"{name} {entry.summary}" for name, entry in METHODS.items())
    return f"{summaries}. The default is {DEFAULT_METHOD}."
