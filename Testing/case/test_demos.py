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
        assert case.outline.solid.contains(structure.solid.samples(2000).points_mm).all()


def test_the_metastases_lie_in_the_brain_and_the_adenoma_just_under_the_chiasm():
    case = api.demo_case("metastases")
    brain = case.structure_set.find("Brain").solid
    assert all(brain.contains(target.ptv.solid.samples(2000).points_mm).all() for target in case.targets)
    structures = api.demo_case("pituitary").structure_set
    gap = api.overlap_histogram(structures.find("Optic pathway"), structures.find("Adenoma"))
    assert 2 < gap.distance_mm[np.flatnonzero(gap.volume_percent)[0]] < 4


@pytest.mark.parametrize("name", ["trigeminal", "metastases"])  # the manual and the notebook plan the others
def test_a_demo_meets_its_goals_and_replaces_another_demo_s_inputs(name, tmp_path):
    api.write_protocol(tmp_path / "protocol.json", DEMOS["pituitary"].protocol)
    run = gammaplan("demo", "--case", name, "--out", tmp_path)
    assert (run.status, run.err) == (0, "")
    structures, protocol = tmp_path / "structures.seg.nrrd", api.read_protocol(tmp_path / "protocol.json")
    again = api.build_case(api.read_structures(structures), protocol)
    assert (repr(again), again.warnings) == (repr(api.demo_case(name)), ())
