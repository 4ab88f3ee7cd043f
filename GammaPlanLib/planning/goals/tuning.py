"""The planner's own trade-offs, one set for each style. None depends on the case.

Costs are in units of Paddick index, and doses are shares of the prescription.
"""

from dataclasses import dataclass

from GammaPlanLib.protocol import Style


@dataclass(frozen=True)
class Tuning:
    edge_slope_per_mm: float  # usual fall of the dose at the target's surface
    steepest_per_mm: float  # the most that the dose can fall towards an organ
    time_price: float  # for each unit of dose that an open 16 mm shot would give in that time
    shot_price: float  # on top of its couch movement
    ceiling: float  # dose above this is penalised
    hottest: float  # and the planner keeps going while any is above this
    most_shift: float  # how far past a coverage level it may aim, to reach a goal
    ceiling_stiffness: float
    floor_stiffness: float
    fall_off_price: float  # for each unit of gradient index
    points: int  # on the surface of a lesion of 1 cc
    inside_share: float  # points inside, for each on the surface


TUNINGS: dict[Style, Tuning] = {
    "homogeneous": Tuning(
        edge_slope_per_mm=0.09,
        steepest_per_mm=0.11,
        time_price=0.007,
        shot_price=0.0003,
        ceiling=1.085,
        hottest=1.14,
        most_shift=0.04,
        ceiling_stiffness=600.0,
        floor_stiffness=600.0,
        fall_off_price=0.005,
        points=700,
        inside_share=0.9,
    ),
    "radiosurgery": Tuning(
        edge_slope_per_mm=0.25,
        steepest_per_mm=0.45,
        time_price=0.007,
        shot_price=0.0003,
        ceiling=2.3,
        hottest=2.5,
        most_shift=0.15,
        ceiling_stiffness=30.0,
        floor_stiffness=3.0,
        fall_off_price=0.12,
        points=1000,
        inside_share=0.25,
    ),
}
