"""An output folder through kills."""

import os
import subprocess
import sys

import pytest

from quaranta.report.folder import check_folder, read_manifest, text_writer, write_folder

KILLED = """
import os, sys
from pathlib import Path
from quaranta.report.folder import text_writer, write_folder

left = int(sys.argv[2])
def counted(act):
    def dying(*arguments, **options):
        global left
        if (left := left - 1) < 0:
            os._exit(9)
        return act(*arguments, **options)
    return dying
for name in ("replace", "rename", "write_text"):
    setattr(Path, name, counted(getattr(Path, name)))
write_folder(Path(sys.argv[1]), dict.fromkeys(["a", "b"], text_writer("new")), {"which": "new"})
"""


@pytest.mark.parametrize("steps", range(1, 8))
def test_after_a_kill_at_any_step_the_next_command_finds_whole_results(tmp_path, steps):
    write_folder(tmp_path, dict.fromkeys(["a", "stale"], text_writer("old")), {"which": "old"})
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(steps)]).returncode == 9
    check_folder(tmp_path, ["a", "b"])
    manifest = read_manifest(tmp_path)
    assert manifest["which"] == ("old" if steps < 3 else "new")
    found = {path.name: path.read_text() for path in tmp_path.iterdir() if path.name != "run.json"}
    assert found == dict.fromkeys(manifest["outputs"], manifest["which"])


def test_another_machines_files_are_left_until_they_are_old(tmp_path):
    for name in ("recent", "old"):
        (tmp_path / f".writing-{name}").mkdir()
    os.utime(tmp_path / ".writing-old", (0, 0))
    check_folder(tmp_path, [])
    assert [path.name for path in tmp_path.iterdir()] == [".writing-recent"]


def test_results_are_written_under_the_folders_own_permissions(tmp_path):
    (tmp_path / "plain").mkdir()
    write_folder(tmp_path, {"a": lambda path: path.write_text(str(path.parent.stat().st_mode))}, {})
    assert int((tmp_path / "a").read_text()) == (tmp_path / "plain").stat().st_mode
