"""ITK's linear transforms in three dimensions, from the numbers that their files hold."""

from typing import Any

PARAMETER_COUNTS = {
    "AffineTransform": 12,
    "CenteredAffineTransform": 15,
    "CenteredEuler3DTransform": 9,
    "ComposeScaleSkewVersor3DTransform": 12,
    "Euler3DTransform": 6,
    "FixedCenterOfRotationAffineTransform": 12,
    "IdentityTransform": 0,
    "MatrixOffsetTransformBase": 12,
    "QuaternionRigidTransform": 7,
    "Rigid3DTransform": 12,
    "ScaleSkewVersor3DTransform": 15,
    "ScaleTransform": 3,
    "ScaleVersor3DTransform": 9,
    "Similarity3DTransform": 7,
    "TranslationTransform": 3,
    "VersorRigid3DTransform": 6,
    "VersorTransform": 3,
}
FIXED_COUNTS = {"Euler3DTransform": (3, 4), "IdentityTransform": (0,), "TranslationTransform": (0,)}  # otherwise 3
_AS_AFFINE = ("FixedCenterOfRotationAffineTransform", "MatrixOffsetTransformBase", "Rigid3DTransform")
_OF_ANY_DIMENSION = ("AffineTransform", "ScaleTransform", "TranslationTransform")


def linear_transform(kind: str, parameters: list[float], fixed: list[float]) -> Any:
    """As a SimpleITK transform. A kind for which it has no class is restated as one for which it has."""
    import SimpleITK as sitk

    if kind == "IdentityTransform":
        return sitk.TranslationTransform(3)
    if kind in _AS_AFFINE:
        return linear_transform("AffineTransform", parameters, fixed)
    if kind.startswith("Centered"):
        turn, centre, shift = parameters[:-6], parameters[-6:-3], parameters[-3:]
        return linear_transform(kind.removeprefix("Centered"), turn + shift, centre)
    if kind == "QuaternionRigidTransform":
        return linear_transform("AffineTransform", _turn_of(*parameters[:4]) + parameters[4:], fixed)
    transform = getattr(sitk, kind)(3) if kind in _OF_ANY_DIMENSION else getattr(sitk, kind)()
    transform.SetFixedParameters(fixed + [0.0] * (len(transform.GetFixedParameters()) - len(fixed)))
    transform.SetParameters(parameters)
    return transform


def _turn_of(x: float, y: float, z: float, w: float) -> list[float]:
    """The matrix of a quaternion, row by row."""
    return [
        *(w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)),
        *(2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x)),
        *(2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z),
    ]
