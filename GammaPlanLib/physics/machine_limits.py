"""What a machine's numbers may be. The ranges are wide for a fit to measurements, yet catch a wrong unit.

Each function returns the checked values as plain floats and tuples, so that equal machines have one checksum.
"""

from typing import Any

from GammaPlanLib.support.fields import Fields, Range

MAX_SOURCES_PER_SECTOR = 100
RING_ELEVATION = Range(-30, 70, "degrees")
RING_OUTPUT = Range(0.05, 2)
BEAM = {
    "elevation_shift_deg": Range(-15, 15, "degrees"),
    "sigma_mm": Range(0.3, 3, "mm"),
    "tail": Range(0, 0.3, hint="it is a share, not a percentage"),
    "tail_length_mm": Range(0.5, 50, "mm"),
}
FAR_TAIL = Range(0, 0.1, hint="it is a share, not a percentage")
FAR_TAIL_LENGTH = Range(2, 200, "mm")


def radius_range(size_mm: int | None) -> Range:
    """For a collimator of that size, or of any."""
    return Range(0.25 * (size_mm or 4), 0.8 * (size_mm or 16), "mm", "it is half the field's width")


def checked_collimator(given: Fields, size_mm: int | None = None, rings: int | None = None) -> dict[str, Any]:
    far_tail = given.number("far_tail", FAR_TAIL, 0)
    has_length = far_tail > 0 or given.has("far_tail_length_mm")
    return {
        "ring_output": given.numbers("ring_output", RING_OUTPUT, rings),
        "radius_mm": given.number("radius_mm", radius_range(size_mm)),
        **{key: given.number(key, allowed) for key, allowed in BEAM.items()},
        "far_tail": far_tail,
        "far_tail_length_mm": given.number("far_tail_length_mm", FAR_TAIL_LENGTH) if has_length else None,
    }


def checked_steps(given: Fields) -> dict[str, Any]:
    return {
        "position_mm": given.number("position_mm", Range(0.01, 1, "mm")),
        "time_s": given.number("time_s", Range(0.05, 6, "s", "0.01 min is 0.6 s")),
        "assumed": given.flag("assumed", False),
    }


def checked_unit(given: Fields) -> dict[str, Any]:
    """All of a machine but its collimators and steps."""
    sources = tuple(int(count) for count in given.numbers("sources_per_ring", Range(1, 50, whole=True)))
    if sum(sources) > MAX_SOURCES_PER_SECTOR:
        raise given.refusal("sources_per_ring", f"the counts of one sector, {MAX_SOURCES_PER_SECTOR} at most in all")
    return {
        "name": given.text("name"),
        "source_distance_mm": given.number("source_distance_mm", Range(300, 1000, "mm")),
        "attenuation_per_mm": given.number("attenuation_per_mm", Range(0, 0.02, "per mm", "water has about 0.0063")),
        "calibration_depth_mm": given.number("calibration_depth_mm", Range(20, 150, "mm")),
        "half_life_years": given.number("half_life_years", Range(1, 100, "years", "cobalt-60 has 5.27")),
        "sectors_rise_to_left": given.flag("sectors_rise_to_left"),
        "sources_per_ring": sources,
        "ring_elevation_deg": given.numbers("ring_elevation_deg", RING_ELEVATION, len(sources)),
        "chin_down_at_110": given.flag("chin_down_at_110", True),
        "gamma_angle_confirmed": given.flag("gamma_angle_confirmed", False),
        "sectors_confirmed": given.flag("sectors_confirmed", False),
    }
