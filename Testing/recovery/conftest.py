import pytest


@pytest.fixture(autouse=True)
def few_voxels(monkeypatch):
    """The made-up doses have no noise, so a third of the voxels will do. The benchmark uses all."""
    monkeypatch.setattr("GammaPlanLib.recovery.voxels.FEWEST", 1500)
