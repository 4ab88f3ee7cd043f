"""The images that a structure set refers to, as entries of `StructureSet.dicom`. Lists are joined by backslashes."""

from collections.abc import Mapping, Sequence

import numpy as np

from GammaPlanLib.support.arrays import Floats

IMAGE_CLASS_UIDS = {"CT": "1.2.840.10008.5.1.4.1.1.2", "MR": "1.2.840.10008.5.1.4.1.1.4"}
_ON_IMAGE_MM = 0.05


def references_to_images(
    series_uid: str, class_uid: str, image_uids: Sequence[str], positions_mm: Floats, normal: Floats
) -> dict[str, str]:
    """Nothing unless every UID is known.

    `positions_mm` has a point of each image, in LPS. With another number of points, as for a multi-frame image,
    the set refers to the images but its single contours do not.
    """
    if not (series_uid and class_uid and image_uids and all(image_uids)):
        return {}
    references = {"ImageSeriesUID": series_uid, "ImageClassUID": class_uid, "ImageUIDs": "\\".join(image_uids)}
    if len(positions_mm) == len(image_uids):
        normal = normal / np.linalg.norm(normal)
        references["ImageNormal"] = "\\".join(f"{part:.9f}" for part in normal)
        references["ImageHeights"] = "\\".join(f"{height_mm:.4f}" for height_mm in positions_mm @ normal)
    return references


def images_under(loops_mm: Sequence[Floats], dicom: Mapping[str, str]) -> list[str]:
    """The UID of the image on which each loop lies; empty for a loop that lies on none."""
    uids = dicom.get("ImageUIDs", "").split("\\")
    if "ImageHeights" not in dicom or dicom["ImageHeights"].count("\\") != len(uids) - 1:
        return [""] * len(loops_mm)
    normal, heights_mm = (np.array(dicom[key].split("\\"), float) for key in ("ImageNormal", "ImageHeights"))
    starts = np.cumsum([0, *map(len, loops_mm[:-1])])
    along_mm = np.vstack(loops_mm) @ normal
    low_mm, high_mm = np.minimum.reduceat(along_mm, starts), np.maximum.reduceat(along_mm, starts)
    off_mm = np.maximum(high_mm[:, None] - heights_mm, heights_mm - low_mm[:, None])
    return [uids[off.argmin()] if off.min() <= _ON_IMAGE_MM else "" for off in off_mm]
