"""Every parameter of the default planner, one set for each style. None depends on the case.

Costs are in cubic centimetres. A dose that has no unit is a share of the prescription, or of a goal's level.
"""

from dataclasses import dataclass

from GammaPlanLib.case.protocol import Style


@dataclass(frozen=True, kw_only=True)
class Parameters:
    # What the doses of a style are like.
    slope_per_mm: float  # the usual fall at the target's surface
    inside_spread: float  # the range of doses inside the target

    # Prices.
    time_cc: float  # of each minute a Gy, for targets of 1 cc in all
    shot_cc: float  # of each shot, likewise, on top of its couch movement
    price_power: float = 0.83  # both grow as this power of the targets' total volume
    half_dose_price: float  # of each cc inside the half-prescription isodose
    skirt_price: float = 1.0
    skirt_points: float = 0.05
    peak_price: float = 100.0  # of dose that is missing at the centre of a target prescribed to its maximum
    wished_maxima: tuple[tuple[float, float], ...] = ()  # the style's own ceiling, which gives way to every goal

    # Goals.
    hinge: float  # a goal's penalty begins this far inside its limit
    hinge_width: float = 4.0  # in hinges: the penalty is quadratic this far, and then linear
    band: float  # doses this close to a goal's level are watched
    target_margin: float  # a goal counts as reached this far inside its limit, as programs sample differently
    organ_margin: float
    aim: float = 1.4  # in margins: where the optimiser aims
    time_hinge: float = 0.15  # as `hinge`, for a limit on beam-on time
    first_multiplier: float = 2.0
    least_multiplier: float = 0.05
    multiplier_factors: tuple[float, float] = (0.6, 2.2)  # the least and most of one update
    caps: tuple[float, ...] = (3.0, 40.0, 60.0, 3000.0, 30_000.0)  # the most that it may reach, by rank
    yielded_multiplier: float = 2.0
    mean_points: int = 800
    sane_time: float = 3.5
    sane_min: float = 220.0
    late_sweeps: int = 1
    late_moves: int = 2
    mending_sweeps: int = 3
    strict_share: float = 0.005
    overprice: float = 0.0
    miss_price: float = 1.0
    spill_price: float = 1.0
    evenness_power: float = 0.5
    peak_cut: float = 0.015
    peak_stiffening: float = 10.0
    nearly_all: float = 0.1
    time_aim: float = 0.005
    remembered_checks: int = 3
    shared_points: int = 30
    promising: float = 3.0
    simple_sweeps: int = 3
    calmest: float = 0.1
    hastiest: float = 20.0
    upset: float = 0.1
    regrowth_steps: int = 6
    middle_share: float = 0.8
    calm_sweeps: int = 1
    watch_cell_mm: float = 0.8
    watch_hinges: float = 2.5
    near_miss: float = 0.1
    dear_time: float = 1.5
    costly_paddick: float = 0.03
    remedy_rooms: tuple[float, ...] = (0.02, 0.06, 0.15)

    # Points.
    surface_points: int  # on a lesion of 1 cc
    point_power: float = 0.3  # their number grows as this power of the volume
    inside_points: float  # for each on the surface, as are the next three
    gtv_points: float = 0.3
    half_dose_points: float = 0.7
    watched_points: float = 0.35  # that each check adds for a goal
    coarse_share: float = 0.45  # of all points, while the shots are first chosen
    together_mm: float = 10.0  # lesions this close are optimised together

    # The search.
    growth_steps: int = 12  # before the first check, and again after it
    grown_at_once: int = 8
    offered_at_once: int = 3
    merging_sweeps: int = 6  # in which the shots become deliverable
    improving_sweeps: int = 5
    tries_simple_plans: bool = True
    newton_steps: int = 4
    neighbours: int = 10  # shots that make up for a change to one
    tried_changes: int = 6  # of those that the quadratic model likes best, on the true cost
    longest_move_mm: float = 1.0  # in one step, along an axis; the dose is linear in a move for about this far
    roundings: int = 4  # tries at putting the shots on the machine's steps, before a check
    most_checks: int = 10


PARAMETERS: dict[Style, Parameters] = {
    "homogeneous": Parameters(
        slope_per_mm=0.09,
        inside_spread=0.25,
        time_cc=0.072,
        price_power=1.0,
        hinge_width=12.0,
        shot_cc=0.0003,
        half_dose_price=0.018,
        wished_maxima=((1.056, 1.5),),
        miss_price=1.6,
        spill_price=0.9,
        skirt_price=0.7,
        overprice=0.6,
        hinge=0.008,
        band=0.04,
        target_margin=0.002,
        organ_margin=0.003,
        surface_points=550,
        inside_points=0.9,
        half_dose_points=0.3,
    ),
    "radiosurgery": Parameters(
        slope_per_mm=0.25,
        inside_spread=1.0,
        time_cc=0.055,
        shot_cc=0.0014,
        half_dose_price=0.25,
        hinge=0.02,
        band=0.1,
        target_margin=0.003,
        organ_margin=0.012,
        surface_points=750,
        inside_points=0.25,
    ),
}
