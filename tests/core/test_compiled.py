"""Kernels in processes of their own: what is kept on disk, and what happens where nothing can be."""

import os
import subprocess
import sys

import numpy as np
import pytest

from fleetbid.core.compiled import checked_kernel

PART = """
from fleetbid.core.compiled import inlined

@inlined
def scaled(value):
    return {factor} * value
"""
MAIN = """
import sys
import numpy as np
from part import scaled
from fleetbid.core.compiled import kernel

@kernel
def total(values):
    return scaled(values[0] + values[1])

print(total(np.array([1, 2], sys.argv[1])), sum(total.stats.cache_hits.values()))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "part.py").write_text(PART.format(factor=2))
    (tmp_path / "main.py").write_text(MAIN)

    def start(dtype="int64", **more):
        env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        command = [sys.executable, "-B", "-W", "error", tmp_path / "main.py", dtype]
        return subprocess.Popen(command, env=env | more, stdout=subprocess.PIPE, text=True)

    return start


def answer_and_hits(process):
    printed = process.communicate()[0]
    assert process.returncode == 0
    return printed.split()


@pytest.mark.slow
def test_workers_that_start_together_leave_the_right_code_for_each_type(start):
    types = ["int64", "float64", "complex128"]
    assert [answer_and_hits(one)[0] for one in [start(dtype) for dtype in types]] == ["6", "6.0", "(6+0j)"]
    later = [answer_and_hits(one) for one in [start(dtype) for dtype in types]]
    assert later == [["6", "1"], ["6.0", "1"], ["(6+0j)", "1"]]


@pytest.mark.slow
def test_code_is_compiled_again_if_a_part_in_another_file_changes_or_its_file_is_cut_short(start, tmp_path):
    assert answer_and_hits(start()) == ["6", "0"]
    [kept] = tmp_path.rglob("*.nbc")
    kept.write_bytes(kept.read_bytes()[:100])
    assert answer_and_hits(start()) == ["6", "0"]
    (tmp_path / "part.py").write_text(PART.format(factor=3))
    assert answer_and_hits(start()) == ["9", "0"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it moves the user's cache as Linux does")
def test_it_works_where_the_package_or_even_the_home_cannot_be_written_to(start, tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in the folder's place, as permissions do not stop root
    home = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert [answer_and_hits(start(**home)) for _ in range(2)] == [["6", "0"], ["6", "1"]]
    assert answer_and_hits(start(XDG_CACHE_HOME=str(tmp_path / "main.py/cache"))) == ["6", "0"]


def test_a_checked_kernel_refuses_a_wrong_index():
    @checked_kernel
    def third(values):
        return values[2]

    assert third(np.arange(3)) == 2
    with pytest.raises(IndexError):
        third(np.arange(2))
