"""The gamma index in the command: its pass rate as text and as JSON."""

from dataclasses import asdict
from typing import Any

from GammaPlanLib.analysis.gamma import GammaIndex
from GammaPlanLib.cli.display import say
from GammaPlanLib.report.sections.gamma import pass_rate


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
