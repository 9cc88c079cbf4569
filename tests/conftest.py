import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_folders(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BASINPLAN_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """CBC does not come with pip. Only in CI is its absence a failure."""
    try:
        return (yield)
    except Exception as error:
        if "'cbc' is not available" in str(error) and not os.environ.get("CI"):
            pytest.skip("CBC is not installed")
        raise
