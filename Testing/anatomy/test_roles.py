import pytest

from GammaPlanLib.anatomy.roles import guess_role

NAMES = {
    "outline": ["*Skull", "BODY", "External", "Head outline", "Outer Contour", "skin"],
    "ptv": ["PTV", "PTV_a", "ptv2", "TV", "PTV<2mm>", "Target 1", "PTV_Brainstem"],
    "gtv": ["GTV", "GTV 3/5", "CTV", "Met", "Tumour", "Brainstem met"],
    "organ": ["BRAIN STEM", "Brainstem", "OpticChiasm", "OpticNrv_L", "Eye_L", "cochlea ", "Hypophyse ä", "SpinalCord"],
    None: ["BRAIN - PTV", "Brain-GTV", "PTV Ring Brainstem", "PTV T'", "Skull base", "Low Dose Region", "脑干", ""],
}


@pytest.mark.parametrize(("name", "role"), [(name, role) for role, names in NAMES.items() for name in names])
def test_a_role_is_guessed_from_a_name(name, role):
    assert guess_role(name) == role
