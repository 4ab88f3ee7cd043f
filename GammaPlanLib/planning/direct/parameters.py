"""Every parameter of the default planner. None depends on the case. docs/planner.md explains them.

Costs are in cubic centimetres. A dose that has no unit is a share of the prescription, or of a goal's level.
"""

from dataclasses import dataclass, replace

from GammaPlanLib.case.protocol import Protocol, Style

USUAL_PRIORITY = 0.5


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Those without a default are set by the style."""

    # What the doses of a style are like.
    slope_per_mm: float  # the usual fall at the target's surface

    # The cost of dose, for each cc.
    miss_price: float  # of target under the covering dose
    spill_price: float  # of tissue over it
    half_dose_price: float  # of tissue inside the half-prescription isodose
    skirt_price: float  # of tissue round the target in which the dose has not fallen
    skirt_fall: float  # the fall that costs nothing there, as a share of the usual one
    skirt_layers_mm: tuple[float, ...] = (0.2, 1.4, 4.0, 9.0)
    edge_mm: float = 0.2  # an isodose this close to the surface is nearly as good as on it

    # Evenness, where the style asks for it.
    ceiling: float | None = None  # dose above this costs, by its square
    ceiling_price: float = 550.0
    peak_range: tuple[float, float] = (1.055, 1.077)  # of the maximum that is wished for

    # The cost of delivery.
    time_cc: float  # of each minute for each Gy a fraction, if the typical lesion has 1 cc
    time_power: float  # that price grows as this power of its volume
    shot_cc: float  # of each shot, for each cc of target, on top of its couch movement
    costly_time: float = 2.0  # organs warn if they make a plan this much longer. A lost goal may cost no more
    priority_span: float = 4.0  # a priority of 1 multiplies its price by this, and one of 0 divides it

    # Goals.
    hinge: float  # a goal's penalty begins this far inside its aim
    time_hinge: float = 0.15  # the same for beam-on time
    target_margin: float  # a goal counts as reached this far inside its limit, since programs sample differently
    organ_margin: float
    aim: float  # in margins: where the optimiser aims
    multiplier_factors: tuple[float, float] = (0.6, 2.2)  # the least and the most of one update
    least_multiplier: float = 0.05
    caps: tuple[float, ...] = (12.0, 40.0, 60.0, 3000.0, 30_000.0)  # the most that a multiplier may reach, by rank

    # Goals that are missed.
    tries: int = 3  # this often,
    harder: float = 1.55  # and from then on this many more points
    near_miss: float = 0.05  # by this much in a second search: a third starts from its plan
    remedy_step: float = 1.05
    costly_paddick: float = 0.03  # a limit on time warns if it has cost this much

    # Points. Their numbers are for a lesion of 1 cc.
    surface_points: int
    point_power: float = 0.3  # the number grows as this power of the volume
    inside_points: float  # for each on the surface, as are the next four
    half_dose_points: float
    other_points: float = 0.3  # that a check adds for each goal
    band: float  # doses this close to a goal's level are watched,
    draft_density: float = 0.5
    third: bool = True
    sur: float = 0.0
    least_gain: float = 0.02
    together_mm: float = 10.0  # lesions this close are optimised together

    # Candidate isocentres, beside those of GSP.
    candidates_per_mm: float = 2.0
    candidate_depths: tuple[float, ...] = (0.06, 0.16, 0.32)
    offers_apart: float = 0.22  # of the pool's width; shots offered together would else do the same job

    # The search.
    growth_steps: int
    new_shots: int = 8
    merging_sweeps: int  # in which the shots become deliverable
    most_checks: int = 14
    newton_steps: int = 4
    neighbours: int = 10  # shots that make up for a change to one
    tried_changes: int = 6  # of those that the quadratic model likes best, on the true cost
    longest_move_mm: float = 1.0  # in one step, along an axis


PARAMETERS: dict[Style, Parameters] = {
    "homogeneous": Parameters(
        slope_per_mm=0.09,
        miss_price=1.6,
        spill_price=0.5,
        half_dose_price=0.004,
        skirt_price=0.3,
        skirt_fall=0.85,
        ceiling=1.041,
        time_cc=0.104,
        time_power=1.0,
        shot_cc=0.00005,
        hinge=0.008,
        target_margin=0.002,
        organ_margin=0.003,
        aim=2.0,
        surface_points=550,
        inside_points=0.5,
        half_dose_points=0.15,
        band=0.04,
        growth_steps=8,
        merging_sweeps=6,
    ),
    "radiosurgery": Parameters(
        slope_per_mm=0.25,
        miss_price=1.0,
        spill_price=1.0,
        half_dose_price=0.24,
        skirt_price=0.4,
        skirt_fall=0.6,
        time_cc=0.062,
        time_power=0.83,
        shot_cc=0.0016,
        hinge=0.02,
        target_margin=0.003,
        organ_margin=0.012,
        aim=1.6,
        surface_points=700,
        inside_points=0.2,
        half_dose_points=0.6,
        band=0.1,
        growth_steps=6,
        merging_sweeps=5,
    ),
}


def parameters_of(protocol: Protocol) -> Parameters:
    """Those of its style, with the prices that its two priorities set."""
    usual = PARAMETERS[protocol.style]
    low_dose = usual.priority_span ** (2 * protocol.low_dose_priority - 1)
    time = usual.priority_span ** (2 * protocol.time_priority - 1)
    return replace(usual, half_dose_price=low_dose * usual.half_dose_price, time_cc=time * usual.time_cc)
