import pytest

from GammaPlanLib import api
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.case.published_limits import published_limits
from Testing.support import ellipsoid


def drawn(*names, radius_mm=6):
    return StructureSet(tuple(ellipsoid(name, (15 * n, 0, 0), radius_mm, 1.0) for n, name in enumerate(names)))


@pytest.mark.parametrize(
    ("fractions", "optic", "brainstem", "cochlea"),
    [(1, (8, 10), (10, 15), 9), (3, (15.3, 17.4), (18, 23.1), 17.1), (5, (23, 25), (23, 31), 25)],
)
def test_the_numbers_of_tg_101(fractions, optic, brainstem, cochlea):
    limits = published_limits(drawn("OpticChiasm", "BrainStem", "Cochlea_L"), fractions)
    assert {organ.name: organ.goals for organ in limits.organs} == {
        "OpticChiasm": (f"D0.2cc[Gy] <= {optic[0]}", f"D0.035cc[Gy] <= {optic[1]}"),
        "BrainStem": (f"D0.5cc[Gy] <= {brainstem[0]}", f"D0.035cc[Gy] <= {brainstem[1]}"),
        "Cochlea_L": (f"D0.035cc[Gy] <= {cochlea}",),
    }
    assert all("TG-101" in organ.source for organ in limits.organs)


def test_parts_are_limited_together_and_what_is_not_known_is_listed():
    others = ("Brainstem_PRV03", "Medulla", "Brainstem-PTV", "Optic glioma", "Cochlear nerve", "Brain", "Opti")
    structures = drawn("OpticNrv_L", "Right optic nerve", "Chiasma", *others)
    limits = published_limits(structures, 1)
    assert limits.unrecognised == others
    assert [whole.of for whole in limits.derived] == [("OpticNrv_L", "Right optic nerve", "Chiasma")]
    protocol = api.Protocol((api.TargetGoals("Optic glioma", 12),), limits.organs, derived=limits.derived)
    whole = api.build_case(structures, protocol, need_outline=False).organs[-1]
    assert (whole.structure.volume_cc, whole.limits.goals[0]) == (pytest.approx(2.7, abs=0.1), "D0.2cc[Gy] <= 8")


def test_a_cochlea_under_the_point_volume_is_limited_by_its_maximum():
    assert published_limits(drawn("Cochlea", radius_mm=1.5), 1).organs[0].goals == ("Max[Gy] <= 9",)


def test_other_fractions_are_refused():
    with pytest.raises(api.InputError, match="only for 1, 3, 5"):
        published_limits(drawn("Cochlea"), 2)
