"""`clinic-cases`: synthetic targets of the usual kinds in the atlas's head. The limits are typical, and no advice.

The seed changes the targets' lobes, and where the metastases lie.
"""

import shutil

import numpy as np
from scipy import ndimage

from Testing.benchmarks.generators.atlas import fine_head
from Testing.benchmarks.generators.case_files import (
    SEGMENTATION,
    radiosurgery,
    read_json,
    target,
    write_case,
    write_json,
)
from Testing.benchmarks.generators.fixed_plans import planned_by
from Testing.benchmarks.generators.shaping import Box, Sites, metastasis, shaped

ORGANS = ("Skull", "Brainstem", "Optic", "Hippocampi")
METASTASES_CC = (3.0, 1.5, 0.8, 0.5, 0.3, 0.2, 0.1, 0.06, 0.04, 0.03, 0.02, 0.01)


def pituitary(head, random):
    """An adenoma of 2.5 cc that reaches into the left cavernous sinus and ends 2.5 mm under the chiasm."""
    box = Box(head, (3, -19, -31))
    field = np.minimum(box.blob(random, (9, 7, 8)), box.blob(random, (5, 7, 5), offset_mm=(9, 1, -2)))
    free = box.is_clear_of(head["Optic"], 2.5) & (box.distance_mm(head["Brainstem"]) > 3)
    organs = {"Optic": {"goals": ["Max[Gy] <= 10", "D0.2cc[Gy] <= 8"]}, "Brainstem": {"max_gy": 15}}
    return {"Adenoma": box.lesion(field, 2.5, free)}, radiosurgery([target("Adenoma", 25)], organs)


def cavernous(head, random):
    """A meningioma of the left cavernous sinus, with a tail 2 mm thick along the tentorium."""
    box = Box(head, (14, -20, -31), 40)
    in_tentorium = np.abs(box.z + 2 + 0.2 * box.x) < 1.05
    tail = in_tentorium & (np.hypot((box.x - 0.35 * box.y) / 5, (box.y - 15) / 18) < 1)
    free = box.is_clear_of(head["Optic"], 2) & (box.distance_mm(head.union("Brainstem", "Hippocampi")) > 1)
    tumour = (box.lowest(box.blob(random, (6, 12, 9)), 4.0, free) | tail) & free
    organs = {"Optic": {"goals": ["Max[Gy] <= 8"]}, "Brainstem": {"max_gy": 15}}
    return {"Meningioma": box.placed(tumour)}, radiosurgery([target("Meningioma", 13)], organs)


def parasagittal(head, random):
    """A meningioma of 4 cc at the vertex, with a tail 2 mm thick along the convexity."""
    box = Box(head, (10, 15, 62), 36)
    air = ~head["Skull"]
    air[:, :, -1] = True  # the vertex touches the grid's top
    depth_mm = ndimage.gaussian_filter(box.distance_mm(air), 2)
    tail = (depth_mm > 11) & (depth_mm < 13) & (np.hypot((box.x - 4) / 16, box.y / 22) < 1)
    tumour = box.lowest(box.blob(random, (9, 12, 10)), 4.0, depth_mm > 11) | tail
    return {"Meningioma": box.placed(tumour)}, radiosurgery([target("Meningioma", 14)], max_beam_on_min=40)


def avm(head, random, is_simple):
    """A nidus of 4 cc in six lobes: spare the brain, or plan as by hand, in few shots to the 50 % isodose."""
    box, lobes = Box(head, (-32, 30, 30)), []
    for _ in range(5):
        radii_mm, offset_mm = random.uniform(4, 7, 3), random.uniform(-1, 1, 3) * (7, 10, 6)
        lobes.append(box.blob(random, radii_mm, 0.15, 1.8, offset_mm))
    lobes.append(box.blob(random, (5, 7, 5), 0.15, 1.8))
    nidus = box.lesion(np.min(lobes, axis=0), 4.0)
    if is_simple:
        return {"Nidus": nidus}, radiosurgery([target("Nidus", 20, isodose_percent=50)], max_shots=12)
    organs = {"Brain": {"minus_targets": True, "goals": ["V12Gy[cc] <= 5.5"]}}
    return {"Nidus": nidus, "Brain": head["Brain"]}, radiosurgery([target("Nidus", 20)], organs)


def cavity(head, random):
    """A resection cavity of 20 cc that reaches the dura, with a margin of 2 mm."""
    box = Box(head, (38, -15, 32), 36)
    hole = box.lesion(box.blob(random, (19, 20, 14), 0.12, 4), 20.0, head["Brain"][box.cut])
    masks = {"Cavity": hole, "PTV": box.placed(box.distance_mm(hole) <= 2), "Brain": head["Brain"]}
    targets = [target("PTV", 27, gtv="Cavity", goals=["D2%[Gy] <= 36", "Min[Gy] >= 22"])]
    organs = {"Brain-Cavity": {"goals": ["V20Gy[cc] <= 24"]}, "Optic": {"goals": ["D0.035cc[Gy] <= 17.4"]}}
    derived = [{"name": "Brain-Cavity", "of": ["Brain"], "minus": ["Cavity"]}]
    return masks, radiosurgery(targets, organs, fractions=3, derived=derived)


def brainstem_met(head, random):
    """A metastasis of 0.7 cc in the pons. The brainstem's contour includes it."""
    box = Box(head, (4, 12, -38), 15)
    organs = {"Brainstem": {"minus_targets": True, "goals": ["D0.5cc[Gy] <= 12"]}}
    return {"Met": box.lesion(box.blob(random, (5, 6, 5)), 0.7)}, radiosurgery([target("Met", 16)], organs)


def metastases(head, random, limits):
    """Twelve lesions. Met03 is under the skull, Met04 and Met05 are 6 mm apart, Met07 is 7 mm from a hippocampus."""
    sites, radii_mm = Sites(head), (np.array(METASTASES_CC) * 750 / np.pi) ** (1 / 3)
    masks, targets, centres_mm = {}, [], []
    for number, (cc, radius_mm) in enumerate(zip(METASTASES_CC, radii_mm, strict=True), 1):
        free = _sites_for(number, radius_mm, sites)
        for other_mm in centres_mm:
            free &= sites.distance_mm(other_mm) > 28
        centre_mm = random.choice(sites.positions_mm[free]) + random.uniform(-0.3, 0.3, 3)
        if number == 5:
            inward = (0, 10, 10) - centres_mm[-1]
            centre_mm = centres_mm[-1] + inward / np.linalg.norm(inward) * (radii_mm[3] + radius_mm + 6)
        centres_mm.append(centre_mm)
        name = f"Met{number:02}"
        masks[name] = metastasis(Box(head, centre_mm, radius_mm + 6), random, cc)
        targets.append(target(name, 18 if cc > 2 else 20 if cc > 0.4 else 22, ptv_v100_percent=99))
    organs = {"Brainstem": {"max_gy": 15}, "Optic": {"max_gy": 8}, "Hippocampi": {"max_gy": 6}}
    return masks | {"Brain": head["Brain"]}, radiosurgery(targets, organs, **limits)


def _sites_for(number, radius_mm, sites):
    x, _, z = np.moveaxis(sites.positions_mm, -1, 0)
    if number == 3:
        return (np.abs(sites.depth_mm - radius_mm) < 1.5) & (z > 45) & (np.abs(x) > 20)
    if number == 7:
        return (np.abs(sites.to_hippocampi_mm - radius_mm - 7) < 1) & (np.abs(x) > 32) & (sites.depth_mm > 6)
    return (sites.depth_mm > radius_mm + 4) & (sites.to_organs_mm > radius_mm + 15)


def trigeminal(head, random):
    """The left nerve, 3 mm thick. The target is 4 mm of it, 6 mm from the pons, with 80 Gy at the hottest point."""
    box = Box(head, (20, -1, -38), 18)
    axis = np.array([0.45, -0.89, 0]) / np.hypot(0.45, 0.89)
    along_mm, to_stem_mm = box.mm @ axis, box.distance_mm(head["Brainstem"])
    off_axis_mm = np.linalg.norm(box.mm - along_mm[..., None] * axis, axis=-1)
    nerve = (off_axis_mm < 1.5) & (to_stem_mm > 0) & (to_stem_mm < 12)
    middle_mm = along_mm[nerve & (np.abs(to_stem_mm - 6) < 0.3)].mean()
    masks = {"Nerve": box.placed(nerve), "Target": box.placed(nerve & (np.abs(along_mm - middle_mm) < 2))}
    targets = [target("Target", 80, prescribed_to="maximum", collimators_mm=[4], max_shots=1)]
    return masks, radiosurgery(targets, {"Brainstem": {"goals": ["Max[Gy] <= 13"]}})


def boost(head, random):
    """A PTV of 12 cc at 24 Gy in three fractions, round a nodule of 2 cc at 30 Gy."""
    box = Box(head, (-30, -25, 28))
    outer = box.lesion(box.blob(random, (14, 16, 13)), 12.0)
    inner = box.lesion(box.blob(random, (8, 8, 7), offset_mm=(2, 2, 0)), 2.0, box.distance_mm(~outer) > 2)
    targets, organs = [target("PTV24", 24), target("PTV30", 30)], {"Shell": {"goals": ["Mean[Gy] <= 29"]}}
    derived = [{"name": "Shell", "of": ["PTV24"], "minus": ["PTV30"]}]
    return {"PTV24": outer, "PTV30": inner}, radiosurgery(targets, organs, fractions=3, derived=derived)


def retreatment(head, random):
    """A new lesion beside the pons, 5 mm from one that had 18 Gy. The brainstem's limit is on the sum."""
    box = Box(head, (23, 18, -40))
    free = box.distance_mm(head["Brainstem"]) > 1.5
    earlier = box.lesion(box.blob(random, (6, 6, 6), offset_mm=(0, -7, 0)), 1.0, free)
    new = box.lesion(box.blob(random, (6, 6, 6), offset_mm=(-2, 9, 0)), 1.0, free & (box.distance_mm(earlier) > 5))
    return {"Earlier": earlier, "New": new}, radiosurgery([target("New", 18)], {"Brainstem": {"max_gy": 16}})


RECIPES = {
    "pituitary": (pituitary,),
    "cavernous": (cavernous,),
    "parasagittal": (parasagittal,),
    "avm": (avm, False),
    "avm-simple": (avm, True),
    "cavity": (cavity,),
    "brainstem-met": (brainstem_met,),
    "metastases": (metastases, {}),
    "metastases-120": (metastases, {"max_beam_on_min": 120}),
    "trigeminal": (trigeminal,),
    "boost": (boost,),
    "retreatment": (retreatment,),
}


def write_fixed_plan(folder, metastases_folder):
    """Not a case to plan: a plan for the twelve lesions, and goals of every kind to judge it by."""
    protocol = read_json(metastases_folder / "protocol.json")
    write_json(folder / "plan.json", planned_by("0.1.0", metastases_folder, protocol))
    shutil.copyfile(metastases_folder / SEGMENTATION, folder / SEGMENTATION)
    for lesion in protocol["targets"][::5]:
        lesion["goals"] = ["D99%[Gy] >= 18", "Min[Gy] >= 15", "Mean[Gy] >= 22"]
    brain = ["Max[Gy] <= 26", "D0.035cc[Gy] <= 24", "V12Gy[cc] <= 10", "V5Gy[%] <= 5", "Mean[Gy] <= 2"]
    protocol["organs"] = [
        {"name": "Brain", "minus_targets": True, "goals": brain, "max_gy": 25},
        {"name": "Hippocampi", "goals": ["Max[Gy] <= 6", "D40%[Gy] <= 3"]},
    ]
    write_json(folder / "protocol.json", protocol)


def build(folder, clones, seed=0):
    head = fine_head(clones)
    for name, recipe in RECIPES.items():
        masks, protocol = shaped(recipe, head, seed)
        write_case(folder / name, head.grid, {organ: head[organ] for organ in ORGANS} | masks, protocol)
    earlier = radiosurgery([target("Earlier", 18)], {"Brainstem": {"max_gy": 12}})
    write_json(folder / "retreatment/earlier.json", planned_by("0.1.0", folder / "retreatment", earlier))
    write_fixed_plan(folder / "fixed-plan", folder / "metastases")
