import os

import pytest

from clampkit.core import Session
from support import PLUGINS, ROOT, Probe


@pytest.fixture(scope="session", autouse=True)
def _private_folders(tmp_path_factory):
    os.environ["CLAMPKIT_CONFIG"] = str(tmp_path_factory.mktemp("config"))
    os.environ["CLAMPKIT_CACHE"] = str(ROOT / ".kernel_cache")
    os.environ["CLAMPKIT_PLUGINS"] = str(PLUGINS)


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def simulator(_private_folders, tmp_path_factory):
    """One session for all pure simulations: they share no state."""
    with Session(out=tmp_path_factory.mktemp("simulator") / "simulations.h5") as session:
        yield session


@pytest.fixture
def probe(tmp_path):
    return Probe(tmp_path)
