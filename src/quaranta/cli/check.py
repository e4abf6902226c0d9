"""`quaranta check`"""

from quaranta.cli import options
from quaranta.cli.terminal import command, console


def check(
    study: options.StudyName = "reopening",
    settings: options.Settings = None,
    dataset: options.Dataset = None,
    seed: options.Seed = None,
    debug: options.Debug = False,
) -> None:
    """Validate a study and its tables, and say how each was read.

    Example: quaranta check my-study/study.toml
    """
    with command(debug):
        from quaranta.cli.loading import open_study
        from quaranta.study.account import account_of

        lines = account_of(open_study(study, settings, dataset, seed))
    console().print("\n".join([*lines, "", "No problems found."]))
