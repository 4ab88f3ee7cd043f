import pytest

from Testing.cli.cases import write_small_case


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The working folder, with case.seg.nrrd, protocol.json and shots.json in it."""
    folder = tmp_path / "Müller 脑" / "case 1"
    write_small_case(folder)
    monkeypatch.chdir(folder)
    return folder
