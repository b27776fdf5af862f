import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def data_folder(name):
    root = os.environ.get("ORP3D_DATA")
    if not root or not (Path(root) / name).is_dir():
        pytest.skip(f"set ORP3D_DATA to a folder that holds {name}/ (see docs/data.md)")
    return Path(root).resolve() / name


@pytest.fixture(scope="session")
def benchmark_data():
    return data_folder("benchmark")


@pytest.fixture(scope="session")
def field_data():
    return data_folder("field")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """The commands that tests start share compiled programs with each other, not with the user's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield
