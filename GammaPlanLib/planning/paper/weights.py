"""The two sets of SDO weights. The paper does not print its own; these are this project's."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Weights:
    regions: Mapping[str, tuple[float, float]]  # on underdose and on overdose, by kind of region
    coverage: float  # of a coverage goal that lets 1 % go; of one that lets n % go, an nth of it
    tissue: float
    organ: float


WITHOUT_OVERLAP = Weights(
    regions={"T'": (10.0, 30.0), "CV": (10.0, 30.0), "BR": (10.0, 30.0)},
    coverage=100.0,
    tissue=1.5,
    organ=100.0,
)
WITH_OVERLAP = Weights(
    regions={"OT": (5.0, 30.0), "Ring": (10.0, 30.0), "T'": (10.0, 30.0), "CV": (10.0, 30.0), "BR": (10.0, 30.0)},
    coverage=100.0,
    tissue=1.0,
    organ=200.0,
)
TARGET_BAND = {"homogeneous": 1.10, "radiosurgery": 2.0}  # dose above this many prescriptions is penalised
FALL_OFF_MM = {"homogeneous": 9.0, "radiosurgery": 4.0}  # the dose around 1 cc should have halved at this distance
