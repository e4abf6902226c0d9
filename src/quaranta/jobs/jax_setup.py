"""The settings that Quaranta needs of JAX. They hold for the whole process.

Importing this module, or any other, changes nothing. `configure_jax` is called by the engine when
it first runs, by each command that computes, and by each worker of a cluster.
"""

import os
import platform
import sys
import threading
import warnings
from pathlib import Path

from quaranta.errors import InputError
from quaranta.jobs.cache import made_private, private_cache_folder, tidy

# XLA makes one kernel of a loop that touches fewer bytes than this on each turn. A run then
# compiles in half the time. XLA reads the flag once, when JAX first computes.
ONE_KERNEL = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=50000000"
# Without this, a GPU adds up scattered terms in whatever order they arrive, and results vary.
REPEATABLE = "--xla_gpu_deterministic_ops=true"

# Both were chosen by hand. JAX's own threshold of one second leaves out most small studies.
CACHE_BYTES = 500e6
LEAST_SECONDS_CACHED = 0.1

DEVICES = ("cpu", "gpu")

_configuring = threading.Lock()
_configured = threading.Event()


def use_device(device: str) -> None:
    """Computes on the `"cpu"` or the `"gpu"` from now on. Call it before the first run.

    Without it, a choice made in JAX's own settings holds, or else `QUARANTA_DEVICE`, or else the
    CPU. It holds for all of JAX in this process, and for the cluster workers that run its jobs.

    Raises:
        InputError: if this machine has no such device.
    """
    configure_jax(_known(device, "device"))


def device_in_use() -> str:
    """Names the kind of device on which a program would run now, as JAX does."""
    import jax

    if not _configured.is_set():
        configure_jax()
    chosen = jax.default_device.value or jax.default_backend()
    return str(getattr(chosen, "platform", chosen))


def configure_jax(device: str | None = None) -> None:
    """Chooses the device, and turns on 64-bit numbers and the cache of compiled programs.

    Later calls do nothing, unless they name another device.
    """
    with _configuring:
        if _configured.is_set():
            if device and device != device_in_use():
                _choose(device)
            return

        import jax

        jax.config.update("jax_enable_x64", True)
        # A program then runs on the thread that calls it, so that threads can share out the cores.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
        if device or not _chosen_in_jax():
            _choose(device or _known(os.environ.get("QUARANTA_DEVICE") or "cpu", "QUARANTA_DEVICE"))
        else:
            _set_flags(on_cpu=_chosen_in_jax() == "cpu")
        _configure_cache()
        _configured.set()


def configure_jax_if_imported() -> None:
    """Configures JAX for a program that uses it, and spares any other the time of importing it.

    A simulation calls this when it is made or changed. So `jax.grad` of a function that runs one
    takes its argument in 64 bits, even if nothing has been run before.
    """
    if "jax" in sys.modules:
        configure_jax()


def _known(device: str, source: str) -> str:
    if device not in DEVICES:
        raise InputError(f"{source}: give {' or '.join(DEVICES)}, not {device!r}.")
    return str(device)


def _chosen_in_jax() -> str:
    """Names the platform that JAX's own settings put first, if any, without starting JAX."""
    import jax

    settings = ("jax_default_device", "jax_platform_name", "jax_platforms")
    chosen = next(filter(None, map(jax.config.values.get, settings)), "")
    return str(getattr(chosen, "platform", chosen)).partition(",")[0]


def _choose(device: str) -> None:
    """Makes a kind of device JAX's default, or refuses one that is absent."""
    import jax

    before = jax.config.values["jax_platforms"]
    _set_flags(on_cpu=device == "cpu")
    # Unless it is kept to the CPU, JAX starts every GPU that it finds, which takes time and memory.
    jax.config.update("jax_platforms", "cpu" if device == "cpu" else None)
    if device != "cpu":
        try:
            jax.devices(device)
        except RuntimeError as error:
            jax.config.update("jax_platforms", before)
            raise InputError(
                f"device: JAX finds no {device.upper()} on {platform.node()} ({error}). For an "
                'NVIDIA card, run: pip install "jax[cuda13]". In Python, choose the device before '
                "the first run. To use the CPU, give --device cpu."
            ) from None
    # The list of platforms comes too late if JAX has computed already.
    jax.config.update("jax_default_device", device)


def _set_flags(*, on_cpu: bool) -> None:
    """Gives XLA the flag for one device, and takes back the other's. A user's own value is kept."""
    own, other = (ONE_KERNEL, REPEATABLE) if on_cpu else (REPEATABLE, ONE_KERNEL)
    flags = os.environ.get("XLA_FLAGS", "").replace(other, "")
    is_given = own.partition("=")[0] in flags
    os.environ["XLA_FLAGS"] = (flags if is_given else f"{flags} {own}").strip()
    if not on_cpu:  # or JAX takes three quarters of the card, and a second command finds no room
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def _configure_cache() -> None:
    """Chooses a folder that nobody else can change, because JAX runs what it finds there."""
    import jax

    chosen = jax.config.values["jax_compilation_cache_dir"]
    # An empty name turns the cache off, and a bucket's permissions cannot be seen from here.
    if chosen is not None and (not chosen or "://" in chosen):
        return
    folder = made_private(Path(chosen)) if chosen else None
    if chosen and not folder:
        warnings.warn(
            f"{chosen} is not used as JAX's compilation cache, since other users could change "
            "it, or it cannot be written. Set JAX_COMPILATION_CACHE_DIR to a folder of your own.",
            stacklevel=1,
        )
    if not folder and (folder := private_cache_folder("compiled")):
        jax.config.update("jax_persistent_cache_min_compile_time_secs", LEAST_SECONDS_CACHED)
        # JAX never replaces an entry that a kill or a full disk cut short, and its own limit on the
        # size stops all writing once a kill has left an entry without its record of use.
        tidy(folder, CACHE_BYTES)
    # Without a cache, runs are only slower to start.
    jax.config.update("jax_compilation_cache_dir", str(folder) if folder else None)
