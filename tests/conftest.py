import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# Whole files that are left out of the quick tests, as are those that need data or a browser.
SLOW = {
    "test_backtest.py",
    "test_combinations.py",
    "test_docs.py",
    "test_exit_timing.py",
    "test_exodus_and_income.py",
    "test_fitting.py",
    "test_long_jobs.py",
    "test_optimizing.py",
    "test_plan_search.py",
    "test_released_files.py",
    "test_released_surface.py",
}

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_itemcollected(item):
    if item.path.name in SLOW or any(map(item.get_closest_marker, ("realdata", "browser"))):
        item.add_marker(pytest.mark.slow)


def pytest_runtest_setup(item):
    missing = None
    if item.get_closest_marker("realdata") and not SHARED_DATA.is_dir():
        missing = "the publishers' files are not in ../shared/data"
    if item.get_closest_marker("browser") and not shutil.which("chromium"):
        missing = "chromium is not on the PATH"
    if missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(missing)


@pytest.fixture(scope="session", autouse=True)
def private_cache_and_no_network(tmp_path_factory):
    """Downloads come from the mirror, or from an empty folder: never from the real host."""
    mirror = SHARED_DATA / "mirror" if SHARED_DATA.is_dir() else tmp_path_factory.mktemp("empty")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QUARANTA_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("QUARANTA_MIRROR", str(mirror))
        yield


@pytest.fixture(scope="session")
def shared_data():
    return SHARED_DATA
