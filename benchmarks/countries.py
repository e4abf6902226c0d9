"""Write and check a study of every country: `python benchmarks/countries.py [NAME ...]`."""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from quaranta.datasets.countries.people import countries
from quaranta.errors import InputError
from quaranta.starter.country import Country
from quaranta.starter.write import start_study

LACKS = ("no hospital beds", "no jobs by sector", "no value added by sector", "Warning")


def main(names: list[str]) -> int:
    tally: Counter[str] = Counter()
    for name in names:
        country = Country.named(name, None, has_the_places=True)
        with tempfile.TemporaryDirectory() as folder:
            try:  # `init` keeps a study only if it passes `check`
                notes = start_study(Path(folder), None, None, None, {}, country).notes
            except InputError as error:
                tally["refused"] += 1
                print(f"{name}: {error}", flush=True)
                continue
        tally["passed"] += 1
        tally.update(lack for lack in LACKS if any(lack in note for note in notes))
        for warning in (note for note in notes if note.startswith("Warning")):
            print(f"{name}: {warning}", flush=True)
    print(dict(tally))
    return int(tally["refused"] > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or countries()))
