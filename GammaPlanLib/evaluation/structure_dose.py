"""The figures that are given for every structure."""

from GammaPlanLib.case import metrics
from GammaPlanLib.evaluation.figures import Dash, Role, StructureDose
from GammaPlanLib.evaluation.samples import DoseSamples

_METRICS = {
    "min_gy": metrics.Min(),
    "mean_gy": metrics.Mean(),
    "max_gy": metrics.Max(),
    "d99_gy": metrics.DoseToPercent(99),
    "d95_gy": metrics.DoseToPercent(95),
    "d5_gy": metrics.DoseToPercent(5),
    "d1_gy": metrics.DoseToPercent(1),
    "d003cc_gy": metrics.DoseToCc(0.03),
    "d1mm3_gy": metrics.DoseToCc(0.001),
}


def structure_dose(name: str, role: Role, volume_cc: float, samples: DoseSamples) -> StructureDose:
    if samples.dvh is None:
        return StructureDose(name, role, volume_cc, outside_percent=samples.unknown_percent)
    doses_gy: dict[str, float | None] = {}
    dashes = []
    for key, metric in _METRICS.items():
        reason = metric.why_meaningless(1000 * volume_cc)
        doses_gy[key] = None if reason else metric.of(samples.dvh)
        if reason:
            dashes.append(Dash((key,), f"No {metric.name.removesuffix('[Gy]')}. {reason}"))
    return StructureDose(
        name,
        role,
        volume_cc,
        **doses_gy,  # type: ignore[arg-type]
        outside_percent=samples.unknown_percent,
        dvh=samples.dvh,
        hottest_lps_mm=samples.hottest_mm,
        dashes=tuple(dashes),
    )
