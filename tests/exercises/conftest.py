import pytest


@pytest.fixture(autouse=True)
def _own_list_of_started_exercises(tmp_path_factory, monkeypatch, request):
    if "labs" not in request.fixturenames:
        monkeypatch.setenv("MPLSLAB_HOME", str(tmp_path_factory.mktemp("home")))
