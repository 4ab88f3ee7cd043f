"""One and two shots, against the plain sum of every pattern of sectors."""

from itertools import product

import numpy as np
import pytest

from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import OrganLimits, TargetGoals
from GammaPlanLib.planning.planner import plan_case
from GammaPlanLib.planning.sector_times import dose_rate_matrix
from Testing.planning.direct.small_cases import radiosurgery
from Testing.support import ellipsoid

POINT_MM = (17.0, 11.0, -9.0)
STEM = ellipsoid("Stem", (9.5, 9, -9), (4, 4, 6))
PATTERNS = np.array(list(product((0, 1), repeat=8)))[1:]
PEAK = {"prescribed_to": "maximum", "collimators_mm": (4,)}


def at_the_point(limit_gy, **settings):
    nerve = TargetGoals("Nerve", 80.0, point_lps_mm=POINT_MM, max_shots=1, **PEAK)
    return radiosurgery(
        STEM, targets=(nerve,), organs=(OrganLimits("Stem", goals=(f"Max[Gy] <= {limit_gy:.3f}",)),), **settings
    )


@pytest.fixture(scope="module")
def by_hand():
    """For each pattern, its minutes to 80 Gy at the point, and its maximum in the organ."""
    centres_mm = STEM.shape.samples(4000).points_mm
    corners_mm = np.round(4 * centres_mm[centres_mm[:, 0] > 11.5] + 1e-3) / 4
    corners_mm = np.unique(
        np.vstack([corners_mm + 0.249 * np.array(way) for way in product((-1, 0, 1), repeat=3)]), axis=0
    )
    is_inside = STEM.shape.contains(corners_mm)
    surface_mm = corners_mm[is_inside & ~STEM.shape.contains(corners_mm + np.array([0.1, 0, 0]))]
    gy_per_s = dose_rate_matrix(at_the_point(80), [POINT_MM], np.vstack([POINT_MM, surface_mm]))[:, :8] @ PATTERNS.T
    seconds = 80 / gy_per_s[0]
    return seconds / 60, (gy_per_s[1:] * seconds).max(axis=0)


@pytest.mark.parametrize("open_count", [7, 5, 3])
def test_one_shot_at_a_point_is_the_shortest_that_keeps_a_limit(by_hand, open_count):
    minutes, organ_gy = by_hand
    limit_gy = 1.03 * organ_gy[PATTERNS.sum(axis=1) == open_count].min()
    result = plan_case(at_the_point(limit_gy))
    assert result.evaluation.met, result.conflicts
    assert result.plan.beam_on_min <= 1.01 * minutes[organ_gy < 0.98 * limit_gy].min()
    free_min = minutes[-1]
    said = [warning for warning in result.warnings if "Without limits on organs it takes" in warning]
    assert len(said) == (result.plan.beam_on_min > 2 * free_min)
    assert all(float(warning.split()[-2]) == pytest.approx(free_min, rel=0.02) for warning in said)


def test_the_remedy_for_one_shot_is_within_a_tenth_of_the_best_pattern(by_hand):
    _, organ_gy = by_hand
    result = plan_case(at_the_point(0.6 * organ_gy.min()))
    (change,) = result.remedies
    assert organ_gy.min() * 0.98 < change.limit < 1.1 * organ_gy.min()
    assert plan_case(build_case(result.case.structure_set, change.applied_to(result.case.protocol))).evaluation.met


def test_two_shots_are_used_where_one_cannot_cover():
    rod = ellipsoid("Rod", POINT_MM, (1.5, 4.2, 1.5), 0.25)
    target = TargetGoals("Rod", 120.0, max_shots=2, goals=("V60Gy[%] >= 97",), **PEAK)
    result = plan_case(radiosurgery(rod, targets=(target,)))
    assert result.evaluation.met, result.conflicts
    assert sorted(np.sign(shot.position_lps_mm[1] - POINT_MM[1]) for shot in result.plan.shots) == [-1, 1]
