"""`hard-cases`: synthetic targets of awkward shapes in the atlas's head. The limits are typical, and no advice.

The seed changes the targets' lobes, and moves them by a millimetre or two.
"""

import numpy as np
from scipy import ndimage

from Testing.benchmarks.generators.atlas import fine_head
from Testing.benchmarks.generators.case_files import radiosurgery, read_json, target, write_case, write_json
from Testing.benchmarks.generators.fixed_plans import planned_by
from Testing.benchmarks.generators.shaping import Box, Sites, metastasis, shaped

STEP_MM = 0.8
ORGANS = ("Brainstem", "Optic", "Hippocampi")
OLD_SOURCES_GY_PER_MIN = 1.7


def near(random, point_mm, within_mm=1.0):
    return np.array(point_mm) + random.uniform(-within_mm, within_mm, 3)


def at_maximum(name, gy, shots=1, **goals):
    return target(name, gy, prescribed_to="maximum", collimators_mm=[4], max_shots=shots, **goals)


def thalamotomy(head, random):
    """A maximum of 130 Gy in one voxel of the thalamus, 4 mm from the internal capsule."""
    box = Box(head, near(random, (13, 5, -3), 0.5), 24)
    to_thalamus_mm = box.distance_mm(head["Left thalamus"])
    to_putamen_mm = box.distance_mm(head["Left putamen and pallidum"])
    between = (to_thalamus_mm > 1.5) & (to_putamen_mm > 0) & (to_thalamus_mm + to_putamen_mm < 11)
    capsule = box.placed(between & (np.abs(box.z) < 9))
    vim = box.placed(box.most_central(np.abs(box.distance_mm(capsule) - 4.4) < 0.25))
    organs = {"Capsule": {"goals": ["Max[Gy] <= 26"]}}
    return {"Vim": vim, "Capsule": capsule}, radiosurgery([at_maximum("Vim", 130)], organs)


def trigeminal(head, random):
    """A maximum of 85 Gy, 4.5 mm from the pons, with old sources."""
    box = Box(head, near(random, (20, -1, -38), 0.5), 18)
    nerve = box.placed(box.most_central(np.abs(box.distance_mm(head["Brainstem"]) - 4.5) < 0.2))
    targets, organs = [at_maximum("Nerve", 85)], {"Brainstem": {"goals": ["Max[Gy] <= 17"]}}
    return {"Nerve": nerve}, radiosurgery(targets, organs, dose_rate_gy_per_min=OLD_SOURCES_GY_PER_MIN)


def capsulotomy(head, random):
    """A maximum of 150 Gy from two 4 mm shots a side, with the 50 % isodose round a rod 9 mm long."""
    masks, targets = {}, []
    for name, x_mm in (("Left", 17), ("Right", -16)):
        box = Box(head, near(random, (x_mm, -22, -3)), 12)
        masks[name] = box.placed(box.rod((0, 0, -2.2), (0, 0, 2.2), 2.3) <= 1)
        targets.append(at_maximum(name, 150, shots=2, goals=["V75Gy[%] >= 95"]))
    return masks, radiosurgery(targets, {"Optic": {"goals": ["Max[Gy] <= 8"]}})


def enplaque(head, random):
    """A sheet on the convexity, 2.5 mm thick and 45 x 36 mm, 8 mm under the skin."""
    box = Box(head, near(random, (58, 5, 30), 2), 34)
    depth_mm = ndimage.gaussian_filter(box.distance_mm(~head["Skull"]), 1.5)
    sheet = (depth_mm > 8) & (depth_mm < 10.5) & (box.blob(random, (40, 23, 18), 0.1, 5) < 1)
    return {"Plaque": box.placed(sheet)}, radiosurgery([target("Plaque", 14)])


def dumbbell(head, random):
    """A trigeminal schwannoma 42 mm long with a waist of 4 mm, on the pons and near the cochlea."""
    box = Box(head, near(random, (21, -6, -38)), 34)
    back_mm, front_mm = (3, 12, 0), (0, -14, 0)
    parts = [
        box.blob(random, (7, 8, 7), offset_mm=back_mm),
        box.blob(random, (6, 9, 6), offset_mm=front_mm),
        box.rod(back_mm, front_mm, 2.2),
    ]
    tumour = box.placed((np.min(parts, axis=0) < 1) & ~head["Brainstem"][box.cut])
    cochlea = box.placed(box.ball((14.5, 9, -3), 2.4) & (box.distance_mm(tumour) > 1.5))
    organs = {
        "Brainstem": {"goals": ["D0.035cc[Gy] <= 12"]},
        "Cochlea": {"mean_gy": 4},
        "Optic": {"goals": ["Max[Gy] <= 8"]},
    }
    return {"Schwannoma": tumour, "Cochlea": cochlea}, radiosurgery([target("Schwannoma", 13)], organs)


def horseshoe(head, random):
    """A petroclival meningioma 6 mm thick that wraps half of the pons. Its goals may truly conflict."""
    box = Box(head, near(random, (0, 6, -40)), 36)
    to_stem_mm = box.distance_mm(head["Brainstem"])
    in_front = (to_stem_mm > 0) & (to_stem_mm < 6.5) & (box.y < 5)
    tumour = box.placed(in_front & (box.blob(random, (45, 60, 8), 0.1, 4) < 1))
    organs = {"Brainstem": {"goals": ["D0.035cc[Gy] <= 13", "V10Gy[cc] <= 1.5"]}}
    return {"Meningioma": tumour}, radiosurgery([target("Meningioma", 13)], organs)


def perioptic(head, random):
    """A clinoid meningioma of 4 cc that encases the left optic nerve, in five fractions."""
    box = Box(head, near(random, (13, -29, -21)), 22)
    tumour = box.lesion(box.blob(random, (10, 11, 8)), 4.0, ~head["Optic"][box.cut])
    targets = [target("Meningioma", 25, ptv_v100_percent=95)]
    organs = {"Optic": {"goals": ["D0.035cc[Gy] <= 25", "D0.2cc[Gy] <= 23"]}}
    return {"Meningioma": tumour}, radiosurgery(targets, organs, fractions=5)


def uveal(head, random):
    """A dome on the temporal wall of the left eye, a few mm under the skin, with the lens to spare."""
    box = Box(head, (35.3, -68.4, -19.3), 24)
    dome = box.blob(random, (7, 7.5, 7.5), 0.04, offset_mm=near(random, (10, 4, 0))) < 1
    tumour = box.placed(dome & box.ball((0, 0, 0), 13))
    lens = box.placed(box.ellipsoid((0, -8.5, 0), (4.5, 2, 4.5)) < 1)
    targets = [target("Melanoma", 30, isodose_percent=50, ptv_v100_percent=99)]
    organs = {"Lens": {"goals": ["Max[Gy] <= 6"]}, "Optic": {"goals": ["Max[Gy] <= 12"]}}
    return {"Melanoma": tumour, "Lens": lens}, radiosurgery(targets, organs)


def bridge(head, random):
    """5 cc at 15 Gy and 0.3 cc at 24 Gy, 4 mm apart."""
    box = Box(head, near(random, (-30, 20, 28), 2), 30)
    big = box.lesion(box.blob(random, (10, 11, 10), 0.05), 5.0)
    small = box.lesion(box.blob(random, (4, 4, 4), 0.04, offset_mm=(0, 19, 0)), 0.3, box.is_clear_of(big, 4))
    targets = [target("Big", 15, ptv_v100_percent=99), target("Small", 24, ptv_v100_percent=99)]
    return {"Big": big, "Small": small}, radiosurgery(targets)


def mets30(head, random):
    """Thirty metastases of 0.02 to 1.5 cc, with limits on the hippocampi and the brain's mean."""
    sites, masks = Sites(head), {}
    free = (sites.depth_mm > 7) & (sites.to_organs_mm > 12)
    for number, cc in enumerate([1.5, 0.8, *np.geomspace(0.4, 0.02, 28)], 1):
        centre_mm = near(random, random.choice(sites.positions_mm[free]))
        free &= sites.distance_mm(centre_mm) > 17
        masks[f"Met{number:02}"] = metastasis(Box(head, centre_mm, 11), random, cc)
    targets = [target(name, 20, ptv_v100_percent=99) for name in masks]
    organs = {
        "Hippocampi": {"goals": ["D40%[Gy] <= 3", "Max[Gy] <= 6"]},
        "Brain": {"minus_targets": True, "mean_gy": 3},
    }
    return masks | {"Brain": head["Brain"]}, radiosurgery(targets, organs)


def cavity60(head, random):
    """A PTV of 60 cc, with 30 Gy in five fractions."""
    box = Box(head, near(random, (-32, 40, 22), 2), 40)
    ptv = box.lesion(box.blob(random, (23, 28, 22), 0.1, 5), 60.0, head["Brain"][box.cut])
    return {"PTV": ptv}, radiosurgery([target("PTV", 30, goals=["D2%[Gy] <= 42"])], fractions=5, max_beam_on_min=45)


def ring(head, random):
    """The wall of a cavity, 3 mm thick and 30 mm across."""
    box = Box(head, near(random, (32, -25, 22), 2), 26)
    core = box.lesion(box.blob(random, (12, 13, 11), 0.07, 4), 7.0)
    wall = box.placed((box.distance_mm(core) <= 3.3) & ~core[box.cut])
    return {"Wall": wall, "Core": core}, radiosurgery([target("Wall", 16)])


def glomus(head, random):
    """A low, lateral paraganglioma of 6 cc, with old sources and an hour on the couch."""
    box = Box(head, near(random, (38, 8, -68)), 26)
    tumour = box.lesion(box.blob(random, (9, 9, 15), 0.12), 6.0, box.z > -17)
    cochlea = box.placed(box.ball((0, -4, 21), 2.4) & (box.distance_mm(tumour) > 2))
    targets, organs = [target("Glomus", 15)], {"Cochlea": {"mean_gy": 4}, "Brainstem": {"max_gy": 12}}
    protocol = radiosurgery(targets, organs, dose_rate_gy_per_min=OLD_SOURCES_GY_PER_MIN, max_beam_on_min=60)
    return {"Glomus": tumour, "Cochlea": cochlea}, protocol


def staged(head, random, stage):
    """A nidus of 18 cc in two halves of 17 Gy each. The second limits the summed dose in the brain."""
    box = Box(head, near(random, (30, 35, 22), 2), 34)
    nidus = box.lowest(box.blob(random, (14, 21, 14), 0.15, 3), 18.0)
    parts = {"Nidus": nidus, "Stage1": nidus & (box.y < 0), "Stage2": nidus & (box.y >= 0)}
    masks = {name: box.placed(part) for name, part in parts.items()}
    if stage == 1:
        return masks, radiosurgery([target("Stage1", 17)])
    organs = {"Healthy": {"goals": ["D0.035cc[Gy] <= 30"]}}
    derived = [{"name": "Healthy", "of": ["Brain"], "minus": ["Nidus"]}]
    return masks | {"Brain": head["Brain"]}, radiosurgery([target("Stage2", 17)], organs, derived=derived)


RECIPES = {
    "thalamotomy": (thalamotomy,),
    "trigeminal": (trigeminal,),
    "capsulotomy": (capsulotomy,),
    "enplaque": (enplaque,),
    "dumbbell": (dumbbell,),
    "horseshoe": (horseshoe,),
    "perioptic": (perioptic,),
    "uveal": (uveal,),
    "bridge": (bridge,),
    "mets30": (mets30,),
    "cavity60": (cavity60,),
    "ring": (ring,),
    "glomus": (glomus,),
    "avm-stage1": (staged, 1),
    "avm-stage2": (staged, 2),
}


def build(folder, clones, seed=1):
    head = fine_head(clones).thinned_to(STEP_MM)
    for name, recipe in RECIPES.items():
        masks, protocol = shaped(recipe, head, seed)
        limited = {organ["name"] for organ in protocol["organs"]}
        organs = {organ: head[organ] for organ in ORGANS if organ in limited}
        write_case(folder / name, head.grid, {"Skull": head["Skull"]} | organs | masks, protocol)
    first = folder / "avm-stage1"
    write_json(folder / "avm-stage2/earlier.json", planned_by("0.2.0", first, read_json(first / "protocol.json")))
