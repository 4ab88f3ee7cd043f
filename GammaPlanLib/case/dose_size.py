"""Whether a given dose is of the size that its protocol leads one to expect. A wrong unit meets every coverage goal."""

from GammaPlanLib.anatomy.grid import Volume
from GammaPlanLib.case.case import Case

MOST_STEREOTACTIC_FRACTIONS = 5
# The highest usual maximum, in prescriptions. Radiosurgery is hardly ever prescribed under the 30 % isodose.
HOTTEST_STEREOTACTIC, HOTTEST_FRACTIONATED = 3.5, 1.6
COLDEST = 0.6


def dose_size_warnings(case: Case, dose: Volume) -> tuple[str, ...]:
    maximum, prescription_gy = float(dose.values.max()), max(target.prescription_gy for target in case.targets)
    times = maximum / prescription_gy
    stereotactic = case.protocol.style == "radiosurgery" or case.protocol.fractions <= MOST_STEREOTACTIC_FRACTIONS
    ends_at_100 = abs(maximum - 100) < 0.01 and prescription_gy not in (50, 100)
    found = f"The dose reaches {maximum:.4g}, which is {times:.3g} times the prescription of {prescription_gy:g} Gy."
    if ends_at_100 or times > (HOTTEST_STEREOTACTIC if stereotactic else HOTTEST_FRACTIONATED):
        return (f"{found} It was read as Gy, but may be cGy or percent, or the total of more fractions.",)
    if 0 < times < COLDEST:
        return (f"{found} It was read as the total in Gy, but may be one fraction, one beam or a relative dose.",)
    return ()
