"""The planner's own trade-offs, one set for each style. None depends on the case.

Costs are in units of Paddick index, and doses are shares of the prescription.
"""

from dataclasses import dataclass

from GammaPlanLib.case.protocol import Style


@dataclass(frozen=True)
class Tuning:
    # What such doses are like.
    edge_slope_per_mm: float  # the usual fall at the target's surface
    steepest_per_mm: float  # the most that can be asked for towards an organ

    # Prices.
    time_price: float  # of the time in which an open 16 mm shot would give the prescription
    shot_price: float  # on top of its couch movement
    fall_off_price: float  # of each unit of gradient index
    skirt_weight: float  # of dose just outside, as a multiple of the surface's weight
    floor_stiffness: float  # against cold spots inside
    ceiling_stiffness: float  # against hot spots

    # Aims.
    ceiling: float  # dose above this is penalised
    hottest: float  # and the planner keeps going while any is above this
    most_shift: float  # how far above a coverage level it may aim, to reach a goal
    least_scale: float  # how far the finished plan may be scaled down where coverage has room to spare
    organ_margin: float  # other programs sample an organ differently, which matters more in a steeper dose

    # Points.
    points: int  # on the surface of a lesion of 1 cc
    inside_share: float  # points inside, for each on the surface
    follows_half_isodose: bool  # or guesses where it lies, which saves time


TUNINGS: dict[Style, Tuning] = {
    "homogeneous": Tuning(
        edge_slope_per_mm=0.09,
        steepest_per_mm=0.16,
        time_price=0.02,
        shot_price=0.0003,
        fall_off_price=0.005,
        skirt_weight=2.0,
        floor_stiffness=600.0,
        ceiling_stiffness=600.0,
        ceiling=1.08,
        hottest=1.135,
        most_shift=0.04,
        least_scale=1.0,
        organ_margin=0.003,
        points=700,
        inside_share=0.9,
        follows_half_isodose=False,
    ),
    "radiosurgery": Tuning(
        edge_slope_per_mm=0.25,
        steepest_per_mm=0.45,
        time_price=0.01,
        shot_price=0.00015,
        fall_off_price=0.16,
        skirt_weight=0.0,
        floor_stiffness=20.0,
        ceiling_stiffness=30.0,
        ceiling=2.3,
        hottest=2.5,
        most_shift=0.15,
        least_scale=0.95,
        organ_margin=0.012,
        points=1000,
        inside_share=0.25,
        follows_half_isodose=True,
    ),
}
