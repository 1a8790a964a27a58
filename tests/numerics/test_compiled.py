"""Kernels in an installation whose own folder cannot be written. A file in a folder's place stops even root."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
from emistats.numerics.compiled import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(21))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="sets Linux's cache folder")
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_installation_works(tmp_path, home_is_writable):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, tmp_path / "script.py"]
    done = subprocess.run(command, env=environment | {"XDG_CACHE_HOME": str(home)}, capture_output=True, text=True)
    assert done.stdout == "42\n"
    assert ("NUMBA_CACHE_DIR" in done.stderr) != home_is_writable
    assert not home_is_writable or list(home.rglob("*twice*"))
