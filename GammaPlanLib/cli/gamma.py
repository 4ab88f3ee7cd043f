"""The gamma index in the command: its criteria from the options, and its pass rate as text and as JSON."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from GammaPlanLib.cli.display import say
from GammaPlanLib.evaluation.gamma import GammaCriteria, GammaIndex
from GammaPlanLib.report.gamma import pass_rate
from GammaPlanLib.support.errors import InputError

FIELD_OF = {
    "gamma_dose": "dose_percent",
    "gamma_distance": "distance_mm",
    "gamma_threshold": "threshold_percent",
    "gamma_local": "local",
}


def criteria_of(options: Namespace) -> GammaCriteria:
    given = {field: getattr(options, name) for name, field in FIELD_OF.items() if getattr(options, name) is not None}
    if given and not options.compare:
        raise InputError("The gamma index compares two doses. Add --compare FILE, or leave out the --gamma options.")
    return GammaCriteria(**given)


def show_gamma(gamma: GammaIndex | None) -> None:
    if gamma:
        say(f"Gamma index, {gamma.criteria}: {pass_rate(gamma.pass_percent)} of {len(gamma.values):,} points pass.")
        say()


def gamma_to_dict(gamma: GammaIndex) -> dict[str, Any]:
    figures = {
        "pass_percent": gamma.pass_percent,
        "points": len(gamma.values),
        "outside_percent": gamma.outside_percent,
    }
    return figures | asdict(gamma.criteria)
