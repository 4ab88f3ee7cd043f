import numpy as np
import pytest

from GammaPlanLib import api
from GammaPlanLib.case.demo import DEMOS
from GammaPlanLib.cli.arguments import DEMO_CASES
from Testing.cli.cases import gammaplan


def test_the_command_offers_every_demo():
    assert tuple(DEMOS) == DEMO_CASES
    with pytest.raises(api.InputError, match="pituitary"):
        api.demo_case("adenoma")


@pytest.mark.parametrize("name", DEMOS)
def test_a_demo_has_no_warning_and_lies_wholly_in_its_head(name):
    case = api.demo_case(name)
    assert case.warnings == ()
    for structure in case.structure_set.structures:
        assert case.outline.solid.contains(structure.solid.samples(300).points_mm).all()


def test_the_metastases_lie_in_the_brain_and_the_adenoma_just_under_the_chiasm():
    case = api.demo_case("metastases")
    brain = case.structure_set.find("Brain").solid
    assert all(brain.contains(target.ptv.solid.samples(2000).points_mm).all() for target in case.targets)
    structures = api.demo_case("pituitary").structure_set
    gap = api.overlap_histogram(structures.find("Optic pathway"), structures.find("Adenoma"))
    assert 2 < gap.distance_mm[np.flatnonzero(gap.volume_percent)[0]] < 4


def test_a_demo_meets_its_goals_and_its_own_inputs_replace_another_demo_s(tmp_path):
    """The manual and the notebook plan the pituitary and the tumour."""
    api.write_protocol(tmp_path / "protocol.json", DEMOS["tumour"].protocol)
    run = gammaplan("demo", "--case", "trigeminal", "--out", tmp_path)
    assert (run.status, run.err) == (0, "")
    assert api.read_protocol(tmp_path / "protocol.json") == DEMOS["trigeminal"].protocol
    assert api.read_structures(tmp_path / "structures.seg.nrrd").find("Trigeminal nerve").volume_cc > 0.1
