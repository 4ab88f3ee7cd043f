"""The sets that others published. Their files are copied, and their tables turned into CSV."""

import csv
import io
import zipfile
from fnmatch import fnmatchcase
from xml.etree import ElementTree

import numpy as np

from Testing.benchmarks.generators import sources
from Testing.benchmarks.generators.atlas import LABEL_FOLDER
from Testing.benchmarks.generators.sources import Clone

NELMS = "tests/tests_validation/benchmark_data/DVH-Analysis-Data-Etc"
NELMS_GRADIENTS = {"Z(AP)": "AntPost", "Y(SI)": "SupInf"}
NELMS_DOSES = {"T": "Dmin", "U": "Dmax", "V": "Dmean", "W": "D99", "X": "D95", "Y": "D5", "Z": "D1", "AA": "D0.03cc"}
FOCUS_MM = 100  # along each Leksell axis


def _copy(clone, origin, folder, pattern="*"):
    for name in clone.files_under(origin):
        if fnmatchcase(name, pattern):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(clone.read(f"{origin}/{name}"))


def _write_csv(path, headings, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([headings, *rows])


def atlas(folder, clones):
    for name in ("hncma-atlas.nrrd", "skin.nrrd"):
        _copy(Clone(clones, sources.ATLAS), LABEL_FOLDER, folder, name)


def five_metastases(folder, clones):
    clone = Clone(clones, sources.PLAN_SCORING)
    for kind in ("GTV", "PTV"):
        _copy(clone, f"gui/cases/BrainMetSRSCase/{kind}", folder / f"eclipse_{kind}", "RS.dcm")


def slicer_rt(folder, clones):
    clone, older = Clone(clones, sources.SLICER_RT), Clone(clones, sources.SLICER_RT_WITH_DICOM)
    cases = {"EclipseEnt": "eclipse-ent", "EclipseProstate": "eclipse-prostate", "TinyPatient": "tiny-patient"}
    for prefix, name in cases.items():
        _copy(clone, "Testing/Data", folder / name, f"{prefix}*")
    _copy(older, "Testing/Data/DICOM/EclipseProstatePhantomRtData", folder / "eclipse-prostate", "R[PS].*.dcm")


def real_mr(folder, clones):
    clone, subject = Clone(clones, sources.MIRP), "test/data/rtdose_images/VS-SEG-001"
    _copy(clone, f"{subject}/image", folder / "image")
    (folder / "RTSS.dcm").write_bytes(clone.read(f"{subject}/mask/mask.dcm"))


def head_ct(folder, clones):
    _copy(Clone(clones, sources.CERR), "cerr/datasets/sample_ct/head_and_neck/pt_1", folder)


def dicompyler(folder, clones):
    for name in ("rtss.dcm", "rtplan.dcm"):
        _copy(Clone(clones, sources.DICOMPYLER), "tests/testdata/example_data", folder, name)


def seker(folder, clones):
    for origin in ("data", "results"):
        _copy(Clone(clones, sources.SEKER), origin, folder, "*.txt")


def nelms(folder, clones):
    """Without the doses on grids of 0.4 x 0.2 x 0.4 mm."""
    clone, answers = Clone(clones, sources.PLAN_SCORING), []
    _copy(clone, f"{NELMS}/STRUCTURES", folder / "structures")
    _copy(clone, f"{NELMS}/DOSE GRIDS", folder / "doses", "*_?mm_Aligned.dcm")
    for row in _first_sheet(clone.read(f"{NELMS}/ANALYTICAL RESULTS/Extracted Analytical D points.xlsx")):
        if row.get("D") in ("1", "2", "3"):
            structure = f"structures/{row['A'].replace('__', '_')}.dcm"
            dose = f"doses/Linear_{NELMS_GRADIENTS[row['E']]}_{row['D']}mm_Aligned.dcm"
            doses_gy = [round(float(row[column]) / 100, 4) for column in NELMS_DOSES]
            answers.append([structure, dose, float(row["B"].removesuffix("mm")), round(float(row["S"]), 4), *doses_gy])
    doses = [f"{name}_Gy" for name in NELMS_DOSES.values()]
    _write_csv(
        folder / "answers.csv", ["structure_file", "dose_file", "slice_spacing_mm", "volume_cc", *doses], answers
    )


def _first_sheet(workbook):
    """Each row of an .xlsx file, as its cells' texts by their columns' letters."""
    with zipfile.ZipFile(io.BytesIO(workbook)) as parts:
        texts = ["".join(text.itertext()) for text in ElementTree.fromstring(parts.read("xl/sharedStrings.xml"))]
        sheet = ElementTree.fromstring(parts.read("xl/worksheets/sheet1.xml"))
    for row in sheet.iterfind(".//{*}row"):
        yield {
            cell.get("r").rstrip("0123456789"): texts[int(value)] if cell.get("t") == "s" else value
            for cell in row
            if (value := cell.findtext("{*}v"))
        }


def profiles(folder, clones):
    """The vendor's calculated profiles: out to 66 mm as they are, and out to 30 mm centred on their widths."""
    clone, whole, centred = Clone(clones, sources.PROFILES), {}, {}
    far_mm, near_mm = np.arange(-264, 265) / 4, np.arange(-300, 301) / 10
    for size_mm in (4, 8, 16):
        for axis in "xyz":
            files = (clone.read(f"LGP/npy/{part}/{size_mm}mm{axis}.npy") for part in ("positions", "doses"))
            leksell_mm, dose = (np.load(io.BytesIO(file)) for file in files)
            in_width_mm = leksell_mm[dose >= dose.max() / 2]
            middle_mm = (in_width_mm[0] + in_width_mm[-1]) / 2
            whole[f"{axis}_{size_mm}mm"] = np.interp(FOCUS_MM + far_mm, leksell_mm, dose)
            centred[f"{axis}_{size_mm}mm"] = np.interp(middle_mm + near_mm, leksell_mm, dose)
    folder.mkdir()
    for name, offsets_mm, columns, form in (
        ("profiles_full", far_mm, whole, ".6g"),
        ("profiles", near_mm, centred, ".5f"),
    ):
        texts = [[format(value, form) for value in column] for column in columns.values()]
        _write_csv(folder / f"{name}.csv", ["offset_mm", *columns], zip(offsets_mm, *texts, strict=True))
