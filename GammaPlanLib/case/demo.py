"""The synthetic cases. Their prescriptions and limits are typical ones, and no clinical advice."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from GammaPlanLib.anatomy.structures import Structure, StructureSet
from GammaPlanLib.case import demo_anatomy
from GammaPlanLib.case.case import Case
from GammaPlanLib.case.preparation import build_case
from GammaPlanLib.case.protocol import OrganLimits, Protocol, TargetGoals
from GammaPlanLib.support.errors import InputError


class Demo(NamedTuple):
    structures: Callable[[], list[Structure]]
    protocol: Protocol


DEMOS = {
    "tumour": Demo(
        demo_anatomy.tumour_case,
        Protocol(
            targets=(TargetGoals(ptv="PTV", gtv="GTV", prescription_gy=25.0),),
            organs=(OrganLimits("Brainstem", max_gy=27.0),),
            fractions=5,
            external="Skull",
        ),
    ),
    "metastases": Demo(
        demo_anatomy.metastases_case,
        Protocol(
            targets=tuple(TargetGoals(f"Met {n}", gy) for n, gy in enumerate((20.0, 22.0, 22.0, 24.0, 24.0), 1)),
            organs=(
                OrganLimits("Brain", goals=("V12Gy[cc] <= 10",), minus_targets=True),
                OrganLimits("Brainstem", max_gy=12.0),
                OrganLimits("Optic pathway", max_gy=8.0),
            ),
            style="radiosurgery",
            external="Skull",
        ),
    ),
    "pituitary": Demo(
        demo_anatomy.pituitary_case,
        Protocol(
            targets=(TargetGoals("Adenoma", 20.0),),
            organs=(OrganLimits("Optic pathway", goals=("Max[Gy] <= 8",)), OrganLimits("Brainstem", max_gy=12.0)),
            style="radiosurgery",
            external="Skull",
        ),
    ),
    "trigeminal": Demo(
        demo_anatomy.trigeminal_case,
        Protocol(
            targets=(TargetGoals("Trigeminal nerve", 80.0, prescribed_to="maximum", collimators_mm=(4,), max_shots=1),),
            organs=(OrganLimits("Brainstem", goals=("Max[Gy] <= 15",)),),
            style="radiosurgery",
            external="Skull",
        ),
    ),
}


def demo_case(name: str = "tumour") -> Case:
    """A synthetic case, ready to plan.

    Args:
        name: "tumour", "metastases", "pituitary" or "trigeminal".

    Returns:
        The case that `gammaplan demo --case NAME` plans.
    """
    return build_case(demo_structures(name), demo_protocol(name))


def demo_structures(name: str = "tumour") -> StructureSet:
    structures = _demo(name).structures()
    return StructureSet(tuple(replace(structure, number=number) for number, structure in enumerate(structures, 1)))


def demo_protocol(name: str = "tumour") -> Protocol:
    return _demo(name).protocol


def _demo(name: str) -> Demo:
    if name not in DEMOS:
        raise InputError(f"There is no demo case '{name}'. Choose one of {', '.join(DEMOS)}.")
    return DEMOS[name]
