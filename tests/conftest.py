import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_folders(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BASINPLAN_CACHE", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setenv("PYTHONWARNINGS", "default::DeprecationWarning")  # for `run` to see


def lacking(reason):
    """Some things do not come with pip. Only in CI is their absence a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture
def conda_ipopt(monkeypatch):
    """Puts conda-forge's Ipopt on PATH, where basinplan and Pyomo both look first."""
    path = Path(os.environ.get("CONDA_IPOPT", ""))
    if not path.is_file():
        lacking("CONDA_IPOPT does not name conda-forge's ipopt")
    assert "bundled" not in subprocess.check_output([path, "-v"], text=True)
    monkeypatch.setenv("PATH", f"{path.parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("BASINPLAN_IPOPT", str(path))
    return str(path)


@pytest.fixture
def pywr2():
    """The Python of an environment that has Pywr 2."""
    if not Path(python := os.environ.get("PYWR2_PYTHON", "")).is_file():
        lacking("PYWR2_PYTHON does not name a Python that has Pywr 2")
    return python


@pytest.fixture(scope="session")
def code_page(tmp_path_factory):
    """Options for `run`, under which a program has Windows's Western code page."""
    folder = tmp_path_factory.mktemp("locales")
    with suppress(OSError):
        subprocess.run(["localedef", "-f", "CP1252", "-i", "en_US", folder / "en_US.CP1252"])
    settings = {"LOCPATH": str(folder), "LC_ALL": "en_US.CP1252", "PYTHONUTF8": "0"}
    asking = [sys.executable, "-c", "import locale; print(locale.getencoding())"]
    if "1252" not in subprocess.check_output(asking, env=os.environ | settings, text=True):
        lacking("localedef cannot make a CP1252 locale")
    return lambda: {"env": os.environ | settings, "encoding": "cp1252", "errors": "replace"}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except Exception as error:
        if "'cbc' is not available" in str(error):
            lacking("CBC is not installed")
        raise
