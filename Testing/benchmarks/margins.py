"""What margins of 0, 1 and 2 mm buy on the demo case: python -m Testing.benchmarks.margins"""

from dataclasses import replace

from GammaPlanLib.analysis.setup_error.simulation import SetupError, simulate
from GammaPlanLib.case.demo import demo_protocol, demo_structures
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.planning.planner import plan_case
from Testing.benchmarks.table import table

MARGINS_MM = (0.0, 1.0, 2.0)
SIGMAS_MM = (0.5, 1.0)  # systematic and daily alike
TRIALS = 500


def planned(margin_mm):
    protocol = demo_protocol()
    target = replace(protocol.targets[0], ptv="GTV with margin", margin_mm=margin_mm)
    return plan_case(build_case(demo_structures(), replace(protocol, targets=(target,))))


def figures(result):
    """A column of the table, by the rows' titles."""
    evaluation = result.evaluation
    brainstem = next(row for row in evaluation.structures if row.role == "organ")
    column = {
        "PTV, cc": f"{evaluation.targets[0].volume_cc:.2f}",
        "Beam-on time a fraction, min": f"{evaluation.delivery.beam_on_min:.1f}",
        "Brainstem mean dose, Gy": f"{brainstem.mean_gy:.1f}",
        "Goals met with no error": "all" if evaluation.met else "not all",
    }
    for sigma_mm in SIGMAS_MM:
        v100, v95, organ = simulate(result, SetupError(sigma_mm, sigma_mm, TRIALS)).chances
        column |= {
            f"{sigma_mm:g} mm error: chance of GTV V95 ≥ 95 %": f"{v95.chance_percent:.0f} %",
            f"{sigma_mm:g} mm error: chance of GTV V100 ≥ 99 %": f"{v100.chance_percent:.0f} %",
            f"{sigma_mm:g} mm error: median GTV V100": f"{v100.median:.1f} %",
            f"{sigma_mm:g} mm error: chance that the brainstem limit holds": f"{organ.chance_percent:.0f} %",
        }
    return column


@table
def chances():
    yield "Margin", *(f"{margin_mm:g} mm" for margin_mm in MARGINS_MM)
    columns = [figures(planned(margin_mm)) for margin_mm in MARGINS_MM]
    for title in columns[0]:
        yield title, *(column[title] for column in columns)


if __name__ == "__main__":
    print(chances())
