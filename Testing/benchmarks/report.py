"""CPU time of the report and of setup error, beside that of the plan: python -m Testing.benchmarks.report"""

import time

from GammaPlanLib.analysis.setup_error.simulation import SetupError, simulate
from GammaPlanLib.analysis.weights import Weights
from GammaPlanLib.case.demo import demo_case
from GammaPlanLib.planning.planner import plan_case
from GammaPlanLib.report.pages.page import report_html
from Testing.benchmarks.table import table

DEMOS = ("tumour", "pituitary", "metastases")


def timed(work, *arguments):
    started = time.process_time()
    outcome = work(*arguments)
    return outcome, f"{time.process_time() - started:.2f}"


@table
def speed():
    yield "Demo", "Shots", "Plan, s", "Report, s", "Of that, rounded weights, s", "Report, kB", "Setup error, s"
    for demo in DEMOS:
        result, plan_s = timed(plan_case, demo_case(demo))
        page, report_s = timed(report_html, result)
        _, rounding_s = timed(getattr, Weights(result, result.plan), "rounding")
        _, setup_s = timed(simulate, result, SetupError())
        yield demo, len(result.plan.shots), plan_s, report_s, rounding_s, len(page) // 1000, setup_s


if __name__ == "__main__":
    print(speed())
