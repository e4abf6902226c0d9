"""The choice of device. With only a CPU to hand, these test the choosing and the refusal."""

import os
import subprocess
import sys
from importlib.util import find_spec

import jax
import pytest
from typer.testing import CliRunner

import quaranta as q
from quaranta.cli import app
from quaranta.engine import compiling
from quaranta.jobs import cluster, jax_setup, saved
from quaranta.jobs.jax_setup import device_in_use

pytestmark = pytest.mark.skipif(bool(find_spec("jax_plugins")), reason="JAX may have a GPU here")

CHOOSING = """
import os, jax
from quaranta.jobs.jax_setup import configure_jax
{}
configure_jax()
flagged = "xla_cpu" in os.environ.get("XLA_FLAGS", "")
print(jax.config.jax_platforms, jax.config.jax_default_device, flagged)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("environment", "first", "expected"),
    [
        ({}, "", "cpu cpu True"),
        ({"JAX_PLATFORMS": "cuda,cpu", "QUARANTA_DEVICE": "cpu"}, "", "cuda,cpu None False"),
        ({}, "jax.config.update('jax_default_device', 'gpu')", "None gpu False"),
        ({"JAX_PLATFORMS": "cuda"}, "configure_jax('cpu')", "cpu cpu True"),
        ({"QUARANTA_DEVICE": "gpu"}, "", "InputError: device: JAX finds no GPU"),
        ({"QUARANTA_DEVICE": "cuda"}, "", "InputError: QUARANTA_DEVICE: give cpu or gpu"),
    ],
)
def test_the_cpu_is_used_unless_someone_has_chosen(environment, first, expected):
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
    program = [sys.executable, "-c", CHOOSING.format(first)]
    done = subprocess.run(program, env=kept | environment, capture_output=True, text=True)
    assert expected in done.stdout + done.stderr


@pytest.mark.parametrize(
    "command", ["run", "fit", "sweep", "optimize", "forecast", "backtest", "serve", "check"]
)
def test_a_command_refuses_a_device_that_is_absent(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(app, [command, "reopening", "--device", "gpu"])
    assert result.exit_code == 2
    assert 'pip install "jax[cuda13]"' in " ".join(result.output.split())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("own", ["", "--xla_gpu_deterministic_ops=false"])
def test_a_gpu_is_made_repeatable_unless_the_user_says_otherwise(own, monkeypatch):
    environment = {"XLA_FLAGS": f"{own} {jax_setup.ONE_KERNEL}"}
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", environment)
        jax_setup._set_flags(on_cpu=False)
    assert environment == {
        "XLA_FLAGS": own or "--xla_gpu_deterministic_ops=true",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    }


def test_the_cpu_serves_after_a_refusal():
    for device in ("gpu", "abacus"):
        with pytest.raises(q.InputError, match="device"):
            q.use_device(device)
    q.use_device("cpu")
    assert device_in_use() == "cpu"
    assert compiling.compiled(lambda x: x + 1)(1.0) == 2


def test_a_cluster_worker_refuses_a_device_that_it_lacks():
    with pytest.raises(q.InputError, match="no GPU"):
        cluster._work(b"", "gpu", b"")


def test_only_the_cpu_is_given_its_compiler_options(monkeypatch):
    monkeypatch.setattr(compiling, "ON_ONE_THREAD", {"xla_cpu_unheard_of": 1})
    doubled = compiling.compiled(lambda x: 2 * x)
    with pytest.raises(jax.errors.JaxRuntimeError, match="xla_cpu_unheard_of"):
        doubled(1.0)
    monkeypatch.setattr(compiling, "device_in_use", lambda: "gpu")
    assert doubled(1.0) == 2


def test_chunks_saved_on_one_device_are_not_resumed_on_another(tmp_path, monkeypatch):
    def squares(job):
        return list(q.Workers(1, saved_in=tmp_path).map(job, [2, 3], label="Squaring"))

    assert squares(lambda x: x * x) == squares(lambda _: "again") == [4, 9]
    monkeypatch.setattr(saved, "device_in_use", lambda: "gpu")
    assert squares(lambda _: "again") == ["again", "again"]
