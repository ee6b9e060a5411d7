import pytest
from maps import Study


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def study():
    return Study()


@pytest.fixture(scope="session")
def fit(study):
    return study.fit()
