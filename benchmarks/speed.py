"""Time Quaranta beside its peers, for performance.md and posterior-speed.md.

python benchmarks/speed.py [PART ...]
"""

import platform
from pathlib import Path

import nuts_fits
import nuts_race
import races
import sizes
from timing import chosen_rows

from quaranta.engine.compiling import jax
from quaranta.jobs.workers import usable_cores

PARTS = {
    part.__name__: part
    for part in (
        races.seir,
        races.chance,
        races.sepia,
        sizes.counties,
        sizes.municipalities,
        sizes.growth,
        sizes.strata,
        sizes.ages,
        sizes.couplings,
        sizes.commands,
        sizes.sweep,
        nuts_race.race,
        nuts_fits.reopening,
        nuts_fits.exodus,
        nuts_fits.belgium,
        nuts_fits.first_wave,
    )
}


def processor():
    listing = Path("/proc/cpuinfo")
    named = listing.read_text().partition("model name")[2] if listing.exists() else ""
    return named.partition("\n")[0].strip(" \t:") or platform.machine()


def main():
    rows = chosen_rows(PARTS, __doc__)
    print(
        f"{processor()}, {usable_cores()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, JAX {jax.__version__}.\n"
    )
    print("| job | measured | error | ratio |\n|---|---|---|---|")
    for row in rows:
        print(row, flush=True)


if __name__ == "__main__":
    main()
