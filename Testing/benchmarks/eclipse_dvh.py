"""Our dose-volume histograms beside those of Eclipse and CERR, on the SlicerRT test data.

    python -m Testing.benchmarks.eclipse_dvh

The head case has its contours as VTK files only, so this needs vtk.
"""

import csv
import re
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.anatomy.contours.assembly import Roi, structures_from_contours
from GammaPlanLib.anatomy.contours.runs import Runs
from GammaPlanLib.anatomy.structures import StructureSet
from GammaPlanLib.evaluation.evaluate import evaluate_structures
from GammaPlanLib.formats.inputs import read_dose, read_structures
from Testing.benchmarks.table import markdown, table
from Testing.public_data import needed

FOLDER = "data/slicerrt-testdata"
CASES = {"prostate": "eclipse-prostate/EclipseProstate", "head": "eclipse-ent/EclipseEnt"}
FIGURES = ("cc", "mean Gy", "D95 Gy", "D50 Gy", "D5 Gy")


@dataclass(frozen=True)
class Curve:
    volume_cc: float
    dose_gy: np.ndarray
    percent: np.ndarray

    def figures(self):
        """Volume, mean, D95, D50 and D5."""
        doses = np.interp([-95, -50, -5], -self.percent, self.dose_gy)
        return np.array([self.volume_cc, np.trapezoid(self.percent, self.dose_gy) / 100, *doses])


def key(name):
    """The tables spell names without spaces or marks, and with Left for Lt."""
    return re.sub(r"[^a-z0-9]", "", name.lower()).replace("left", "lt").replace("right", "rt")


def published(case, program):
    with (needed(FOLDER) / f"{CASES[case]}_DvhTable_{program}.csv").open(newline="") as file:
        headings, *rows = csv.reader(file)
    curves = {}
    for column in range(1, len(headings), 2):
        name, volume = re.fullmatch(r"(.*)_DvhArray Value \(% of (.*) cc\)", headings[column].strip()).groups()
        points = [row[column - 1 : column + 1] for row in rows if len(row) > column and row[column].strip()]
        curves[key(name)] = Curve(float(volume), *np.array(points, float).T)
    return curves


def vtk_rois(folder):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

    for number, path in enumerate(sorted(folder.glob("*.vtp"))):
        reader = vtkXMLPolyDataReader(file_name=str(path))
        reader.Update()
        data = reader.GetOutput()
        points_mm = vtk_to_numpy(data.GetPoints().GetData()) * [-1.0, -1.0, 1.0]
        lines = data.GetLines()
        loops = np.split(vtk_to_numpy(lines.GetConnectivityArray()), vtk_to_numpy(lines.GetOffsetsArray())[1:-1])
        name = data.GetFieldData().GetAbstractArray("Segment_Name").GetValue(0)
        yield Roi(name, number, [points_mm[loop] for loop in loops])


def structures_of(case):
    if case == "prostate":
        return read_structures(next((needed(FOLDER) / "eclipse-prostate").glob("RS.*.dcm")))
    return StructureSet(structures_from_contours(list(vtk_rois(needed(FOLDER) / f"{CASES[case]}_Structures.seg"))))


def with_thin_ends(structure):
    """Each loop reaches towards the next plane only if a loop there faces it, so every branch ends at its contour."""
    shape = structure.shape
    heights_mm = shape.slabs_mm.mean(axis=1)
    planes = [[loop for loop in shape.loops_mm if abs(loop[0, 2] - height) < 0.1] for height in heights_mm]
    slabs_mm, loops_mm, slab_of_loop = [], [], []
    for below in np.flatnonzero(shape.slabs_mm[1:, 0] <= shape.slabs_mm[:-1, 1]):
        faces_mm = np.linspace(heights_mm[below], heights_mm[below + 1], 3)
        for half, (own, other) in enumerate([(below, below + 1), (below + 1, below)]):
            kept = [loop for loop in planes[own] if any(boxes_meet(loop, facing) for facing in planes[other])]
            loops_mm += kept
            slab_of_loop += [len(slabs_mm)] * len(kept)
            slabs_mm.append(faces_mm[half : half + 2])
    runs = Runs.inside(loops_mm, np.array(slab_of_loop))
    return replace(structure, shape=replace(shape, slabs_mm=np.array(slabs_mm), runs=runs))


def boxes_meet(loop, other):
    return (np.maximum(loop.min(axis=0), other.min(axis=0)) < np.minimum(loop.max(axis=0), other.max(axis=0)))[:2].all()


def ours(case, structure_set):
    """The same five figures, by the tables' names."""
    dose, _ = read_dose(needed(FOLDER) / f"{CASES[case]}_Dose.nrrd")
    return {
        row.name: np.array([row.volume_cc, row.mean_gy, row.d95_gy, row.dvh.dose_to_percent(50), row.d5_gy])
        for row in evaluate_structures(structure_set, dose).structures
        if row.dvh
    }


def comparison(case):
    """For each structure, the five figures by GammaPlan, GammaPlan with thin ends, Eclipse and CERR."""
    structure_set = structures_of(case)
    own, eclipse, cerr = ours(case, structure_set), published(case, "Eclipse"), published(case, "CERR")
    apart = [name for name in own if not np.allclose(own[name], eclipse[key(name)].figures(), rtol=0.02)]
    thin = ours(case, StructureSet(tuple(with_thin_ends(structure_set.find(name)) for name in apart)))
    return {
        name: np.array([own[name], thin.get(name, [np.nan] * 5), *(of[key(name)].figures() for of in (eclipse, cerr))])
        for name in own
    }


def beside_eclipse(case, title):
    yield title, *FIGURES
    for name, own in ours(case, structures_of(case)).items():
        eclipse = published(case, "Eclipse")[key(name)].figures()
        yield name, *(f"{a:.5g} / {b:.5g}" for a, b in np.round([own, eclipse], 2).T)


@table
def prostate():
    return beside_eclipse("prostate", "Prostate phantom")


@table
def head():
    return beside_eclipse("head", "Head")


def far_apart():
    yield "Over 2 % apart", "GammaPlan", "With thin ends", "Eclipse", "CERR"
    for case in CASES:
        for name, figures in comparison(case).items():
            for figure, values in zip(FIGURES, figures.T, strict=True):
                own, _, eclipse, _ = values
                if abs(own - eclipse) > 0.02 * eclipse:
                    yield f"{case}, {name}, {figure}", *(f"{value:.2f}" for value in values)


if __name__ == "__main__":
    print(prostate(), head(), markdown(far_apart()), sep="\n\n")
