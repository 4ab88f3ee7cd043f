import pytest


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    """The made-up doses have no noise, so a fifth of the points will do. The benchmark uses all."""
    monkeypatch.setattr("GammaPlanLib.commissioning.samples._MOST_POINTS", 110)
