"""What `import kderive` gives, and the demo."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import kderive as kd

ROOT = Path(__file__).parents[1]


def output_of(*arguments, **options):
    return subprocess.check_output([sys.executable, *arguments], text=True, **options)


def test_every_public_name_is_there_and_documented():
    assert all(getattr(kd, name).__doc__ for name in kd.__all__)
    with pytest.raises(AttributeError, match="nothing"):
        _ = kd.nothing


def test_no_extra_is_loaded_until_it_is_used():
    loaded = output_of("-c", "from kderive import *; import sys; print(*sys.modules)").split()
    assert "sympy" in loaded
    assert not {"numba", "matplotlib", "dask", "distributed"} & set(loaded)


def test_the_demo(tmp_path):
    printed = output_of(ROOT / "examples" / "demo.py", cwd=tmp_path)
    assert "1/2 - a11" in printed
    assert re.findall(r"(?m)^(proved|refuted|undecided):", printed) == ["proved"] * 4 + ["refuted"]
    assert float(re.search(r"on any path is (\S+):", printed)[1]) > 0
