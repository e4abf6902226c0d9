import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from quaranta.jobs.jax_setup import configure_jax_if_imported

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    # Workers, and the processes that tests start, share what any of them has compiled.
    compiled = config.rootpath / ".pytest_cache" / "compiled"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(compiled))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ["PYTHONWARNINGS"] = ",".join(config.getini("filterwarnings"))
    if getattr(config.option, "numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin
        config.option.loadscopereorder = False  # xdist would leave files of few tests to the last


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that the workers finish together."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


def pytest_itemcollected(item):
    if any(map(item.get_closest_marker, ("realdata", "browser", "firefox"))):
        item.add_marker(pytest.mark.slow)


def pytest_runtest_setup(item):
    missing = None
    if item.get_closest_marker("realdata") and not SHARED_DATA.is_dir():
        missing = "the publishers' files are not in ../shared/data"
    if item.get_closest_marker("browser") and not shutil.which("chromium"):
        missing = "chromium is not on the PATH"
    if item.get_closest_marker("firefox") and not any(
        map(shutil.which, ("firefox-esr", "firefox"))
    ):
        missing = "firefox is not on the PATH"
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


@pytest.fixture(autouse=True)
def jax_in_64_bits():
    """Some tests compute with JAX before they make a simulation."""
    configure_jax_if_imported()


@pytest.fixture(scope="module", autouse=True)
def optimised_only_where_it_pays(request):
    """On many small programs, each run briefly, LLVM's optimiser takes a third of the time."""
    if not request.node.get_closest_marker("unoptimised"):
        yield
        return
    from quaranta.engine.compiling import jax

    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
    jax.clear_caches()  # or a later file would run these programs


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Calls a function with the programs of a GPU, on whatever device there is."""
    from quaranta.engine import compiling

    def call(function, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(compiling, "device_in_use", lambda: "gpu")
            compiling.jax.clear_caches()
            try:
                return function(*arguments)
            finally:
                compiling.jax.clear_caches()

    return call


@pytest.fixture(scope="session")
def shared_data():
    return SHARED_DATA
