"""Every parameter of the default planner. None depends on the case. docs/planner.md explains them.

Costs are in cubic centimetres. A dose that has no unit is a share of the prescription, or of a goal's level.
"""

from dataclasses import dataclass, replace

from GammaPlanLib.case.protocol import Protocol, Style

USUAL_PRIORITY = 0.5


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Those without a default are set by the style."""

    # The cost of dose, for each cc.
    slope_per_mm: float  # the usual fall of the dose at the target's surface, which turns doses into volumes
    miss_price: float  # of target under the covering dose
    spill_price: float  # of tissue over it
    half_dose_price: float  # of tissue inside half of it
    skirt_price: float  # of tissue round the target in which the dose has not fallen
    skirt_fall: float  # the fall that costs nothing there, as a share of the usual one
    layers_mm: tuple[float, ...] = (0.2, 1.4, 4.0, 9.0)  # of the skirt. Within the first, an isodose is on the surface

    # Evenness, where the style asks for it.
    ceiling: float | None = None  # dose above this costs, by its square
    ceiling_price: float = 550.0
    peak_range: tuple[float, float] = (1.055, 1.077)  # of the maximum that is wished for
    small_lesion_power: float = 0.0  # the dose of a lesion weighs as this power of the typical volume over its own

    # The cost of delivery.
    time_cc: float  # of each minute for each Gy a fraction, if the typical lesion has 1 cc
    time_power: float  # that price grows as this power of its volume
    shot_cc: float  # of each shot, for each cc of target, on top of its couch movement
    priority_span: float = 4.0  # a priority of 1 multiplies its prices by this, and one of 0 divides them

    # Constraints.
    target_margin: float  # a goal counts as reached this far inside its limit, since programs sample differently
    organ_margin: float
    aim: float  # in margins: where the optimiser aims
    hinge: float  # a goal's penalty begins this far inside its aim,
    band: float  # and bends across this range. Doses this close to its level are active
    time_hinge: float = 0.15  # the hinge of a limit on beam-on time
    multiplier_step: float = 2.0  # the largest factor of one update, up or down
    least_multiplier: float = 0.05
    caps: tuple[float, ...] = (30.0, 40.0, 60.0, 3000.0, 30_000.0)  # the most that a multiplier may reach, by rank

    # Goals that are missed, and limits that cost much.
    near_miss: float = 0.05  # a goal that is missed by less is worth trying harder for,
    tries: int = 3  # this often. Other steps that may gain a little are repeated as often
    harder: float = 1.55  # the factor on the points' number and the margins' narrowness; its cube is that on the caps
    remedy_step: float = 1.05  # between the limits that are tried as a remedy
    costly_time: float = 2.0  # organs warn if they make a plan this many times as long. A lost goal may cost no more
    costly_paddick: float = 0.03  # a limit on time warns if it has cost this much

    # Points. Their numbers are for a lesion of 1 cc.
    surface_points: int
    point_power: float = 0.3  # the number grows as this power of the volume, and inside the target as its square
    inside_points: float  # for each on the surface, as are the next two
    half_dose_points: float
    other_points: float = 0.3  # on a GTV, in the skirt, and for each goal at each check
    draft_density: float = 0.5  # the share of all points on which the shots are first chosen
    together_mm: float = 10.0  # lesions this close are optimised together

    # New shots.
    candidates_per_mm: float = 2.0  # beside GSP's isocentres, for each mm of the root of a lesion's area
    candidate_depths: tuple[float, ...] = (0.06, 0.16, 0.32)  # under its surface, as shares of its radius
    offers_apart: float = 0.22  # of the candidates' spread; shots offered together would else do the same job
    new_shots: int = 8  # in a step of growth; half as many in a sweep

    # The search.
    growth_steps: int  # before the first check; half as many after a check
    merging_sweeps: int  # in which the shots become deliverable
    merging_surcharge: float  # on the price of a shortest shot, meanwhile
    least_gain: float = 0.03  # sweeps go on while each lowers the cost by this share
    most_checks: int = 14  # and as many sweeps between two checks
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
        small_lesion_power=0.7,
        time_cc=0.19,
        time_power=1.0,
        shot_cc=0.00005,
        target_margin=0.002,
        organ_margin=0.003,
        aim=2.0,
        hinge=0.008,
        band=0.04,
        surface_points=550,
        inside_points=0.45,
        half_dose_points=0.15,
        growth_steps=10,
        merging_sweeps=6,
        merging_surcharge=0.4,
    ),
    "radiosurgery": Parameters(
        slope_per_mm=0.25,
        miss_price=1.0,
        spill_price=1.0,
        half_dose_price=0.28,
        skirt_price=0.4,
        skirt_fall=0.6,
        time_cc=0.095,
        time_power=0.72,
        shot_cc=0.002,
        target_margin=0.003,
        organ_margin=0.012,
        aim=1.6,
        hinge=0.02,
        band=0.1,
        surface_points=700,
        inside_points=0.2,
        half_dose_points=0.6,
        growth_steps=6,
        merging_sweeps=4,
        merging_surcharge=1.2,
    ),
}


def parameters_of(protocol: Protocol) -> Parameters:
    """Those of its style, with the prices that its two priorities set."""
    usual = PARAMETERS[protocol.style]
    low_dose = usual.priority_span ** (2 * protocol.low_dose_priority - 1)
    time = usual.priority_span ** (2 * protocol.time_priority - 1)
    return replace(
        usual,
        half_dose_price=low_dose * usual.half_dose_price,
        skirt_price=low_dose * usual.skirt_price,
        time_cc=time * usual.time_cc,
    )
