"""Knows a file by its content: the formats that are read, and others with the way to convert them."""

import bz2
import codecs
import re
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Kind = Literal["nrrd", "nifti", "metaimage", "dicom", "zip"]
RASTER_KINDS = ("nrrd", "nifti", "metaimage")
RASTER_ENDINGS = (".nrrd", ".nhdr", ".nii", ".nii.gz", ".nii.bz2", ".mha", ".mhd")
GZIP_MAGIC, BZIP2_MAGIC = b"\x1f\x8b", b"BZh"
_START_BYTES = 4096
_NIFTI_SIZES = {struct.pack(order, size) for order in ("<i", ">i") for size in (348, 540)}
_METAIMAGE = re.compile(rb"^(\xef\xbb\xbf)?\s*NDims\s*=", re.MULTILINE)
_SCENE = re.compile(rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<MRML")
_OFFICE = (b"[Content_Types].xml", b"mimetypeapplication/", b"docProps/", b"_rels/.rels")

_AS_SEGMENTATION = "Load it in 3D Slicer as a segmentation beside its image, and save it as a labelmap (.seg.nrrd)."
_AS_VOLUME = "Load it in 3D Slicer, check its position and side, and save it as NRRD."
_UNPACK = "Unpack it, and give what it holds."
_EXPORT = "Export DICOM RT, NRRD or NIfTI from the program that made it."


@dataclass(frozen=True)
class OtherFormat:
    name: str
    remedy: str
    start: bytes = b"(?!)"  # a pattern
    endings: tuple[str, ...] = ()  # for formats with no mark of their own
    may_hold_structures: bool = True

    def __str__(self) -> str:
        return f"is {self.name}, which is not read here. {self.remedy}"


_OTHER_FORMATS = (
    OtherFormat("an STL mesh", _AS_SEGMENTATION, rb"\s*solid\b.*\bfacet\s", (".stl",)),
    OtherFormat("a PLY mesh", _AS_SEGMENTATION, rb"ply\s+format"),
    OtherFormat("an OBJ mesh", _AS_SEGMENTATION, rb"(.*\n)?(v +[-+.\d][^\n]*\n){3}", (".obj",)),
    OtherFormat("a surface mesh", _AS_SEGMENTATION, rb"glTF|OFF\s|.*<GIFTI", (".gltf", ".3mf", ".byu", ".wrl")),
    OtherFormat("a Slicer segmentation of contours or surfaces (VTM)", _AS_SEGMENTATION, endings=(".vtm",)),
    OtherFormat("a VTK image", _AS_VOLUME, rb'# vtk DataFile.*STRUCTURED_POINTS|.*<VTKFile[^>]*"ImageData"'),
    OtherFormat("a VTK mesh", _AS_SEGMENTATION, rb"# vtk DataFile|.*<VTKFile"),
    OtherFormat("a Slicer scene (MRML)", "Give its folder, or save it as a bundle (.mrb).", rb".*<MRML", (), False),
    OtherFormat("a list of Slicer markups", "Draw a segment instead.", rb"(?!)", (".mrk.json", ".fcsv"), False),
    OtherFormat("a FreeSurfer volume (MGH or MGZ)", _AS_VOLUME, endings=(".mgh", ".mgz", ".mgh.gz")),
    OtherFormat("a MINC volume", _AS_VOLUME, endings=(".mnc", ".mnc.gz", ".mnc2")),
    OtherFormat("a GIPL volume", _AS_VOLUME, rb".{252}\xef\xff\xe9\xb0", (".gipl", ".gipl.gz")),
    OtherFormat("an AFNI volume", "Convert it with 3dAFNItoNIFTI.", endings=(".head", ".brik", ".brik.gz")),
    OtherFormat("a Philips PAR/REC volume", "Convert it to NIfTI with dcm2niix.", endings=(".par", ".rec")),
    OtherFormat("an Interfile or MRC volume", _AS_VOLUME, rb"\s*!INTERFILE|.{208}MAP "),
    OtherFormat("a TIFF image", _AS_VOLUME, rb"II[*+]\0|MM\0[*+]"),
    OtherFormat("a MATLAB file", _EXPORT, rb"MATLAB \d"),
    OtherFormat("an ITK transform", "Give it where a transform is asked for.", rb"#Insight Transform", (), False),
    OtherFormat("an HDF5 file", _EXPORT, rb"\x89HDF", (), False),
    OtherFormat("a NumPy array", "Save it as NRRD or NIfTI, with the geometry of its image.", rb"\x93NUMPY", (".npz",)),
    OtherFormat("a DOSXYZnrc dose", "Convert it to RTDOSE or NRRD, in Gy.", rb"(?!)", (".3ddose",), False),
    OtherFormat("a plastimatch structure set (CXT)", "Convert it with 'plastimatch convert'.", endings=(".cxt",)),
    OtherFormat("a planning system's own file", _EXPORT, endings=(".lgp", ".roi", ".voi", ".vdx", ".wc")),
    OtherFormat("a tar archive", _UNPACK, rb".{257}ustar", (".tar", ".tar.gz", ".tgz", ".tar.bz2")),
    OtherFormat("a 7z archive", _UNPACK, rb"7z\xbc\xaf"),
    OtherFormat("a RAR archive", _UNPACK, rb"Rar!"),
    OtherFormat("an xz or Zstandard archive", _UNPACK, rb"\xfd7zXZ|\x28\xb5\x2f\xfd"),
    OtherFormat("a PNG picture", _EXPORT, rb"\x89PNG", (), False),
    OtherFormat("a JPEG picture", _EXPORT, rb"\xff\xd8\xff", (), False),
    OtherFormat("a GIF or BMP picture", _EXPORT, rb"GIF8|BM.{4}\0{4}", (), False),
    OtherFormat("a PDF document", _EXPORT, rb"%PDF", (), False),
    OtherFormat("an office document", _EXPORT, rb"PK\x03\x04|\xd0\xcf\x11\xe0", (), False),
    OtherFormat("a placeholder of Git LFS", "Fetch the file with 'git lfs pull'.", rb"version https://git-lfs"),
    OtherFormat("a file of bare voxels", "Give its header (.nhdr, .mhd or .hdr).", endings=(".raw", ".zraw", ".img")),
)
_COMPRESSED = OtherFormat("a file compressed with gzip or bzip2", _UNPACK)


def kind_of(path: Path) -> Kind | None:
    start = _start(path)
    if start.removeprefix(codecs.BOM_UTF8).startswith(b"NRRD"):  # an editor may have saved a detached header
        return "nrrd"
    if start[128:132] == b"DICM":
        return "dicom"
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        is_document = any(mark in start[:100] for mark in _OFFICE) or has_ending(path, ".npz", ".3mf", ".xlsx", ".docx")
        return None if is_document else "zip"
    if _unpacked(start)[:4] in _NIFTI_SIZES:
        return "nifti"
    if _METAIMAGE.search(start):
        return "metaimage"
    return "dicom" if _is_bare_dicom(start) and not has_ending(path, ".raw", ".stl") else None


def other_format(path: Path) -> OtherFormat | None:
    """Of a file that is of no `Kind`."""
    start = _start(path)
    if _is_binary_stl(start, path):
        return _OTHER_FORMATS[0]
    by_ending = (other for other in _OTHER_FORMATS if start and has_ending(path, *other.endings))
    by_start = (other for other in _OTHER_FORMATS if re.match(other.start, start, re.DOTALL))
    compressed = len(_unpacked(start)) >= 4 and _unpacked(start) != start
    return next(by_ending, None) or next(by_start, None) or (_COMPRESSED if compressed else None)


def is_scene(path: Path) -> bool:
    return has_ending(path, ".mrml") or bool(_SCENE.match(_start(path)))


def is_transform(path: Path) -> bool:
    """One of ITK's. Its binary forms have no mark of their own."""
    return has_ending(path, ".tfm", ".h5", ".hdf5", ".mat") or b"#Insight Transform" in _start(path)[:32]


def partner_of(path: Path) -> Path | None:
    """The .img of a .hdr, or the .hdr of an .img. Either may be compressed."""
    if not (name := re.fullmatch(r"(.*)\.(hdr|img)(\.gz)?", path.name, re.IGNORECASE)):
        return None
    ending = "img" if name[2].lower() == "hdr" else "hdr"
    partners = (path.with_name(f"{name[1]}.{one}") for one in (ending, f"{ending}.gz", ending.upper()))
    return next((partner for partner in partners if partner.is_file()), None)


def has_ending(path: Path, *endings: str) -> bool:
    return path.name.lower().endswith(endings)


def _start(path: Path) -> bytes:
    if not path.is_file():  # opening a pipe would wait for ever
        return b""
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
        return start + file.read(1 << 20) if start.startswith(BZIP2_MAGIC) else start  # it unpacks whole blocks only


def _unpacked(start: bytes) -> bytes:
    with suppress(zlib.error, OSError):
        if start.startswith(GZIP_MAGIC):
            return zlib.decompressobj(wbits=31).decompress(start, 4)
        if start.startswith(BZIP2_MAGIC):
            return bz2.BZ2Decompressor().decompress(start, 4)
    return start


def _is_bare_dicom(start: bytes) -> bool:
    """Without its preamble, a file opens with an early tag of group 2 or 8, and a short value."""
    if len(start) < 8:
        return False
    group, element, length = struct.unpack("<HHI", start[:8])
    return group in (2, 8) and element <= 0x0070 and (length < 256 or start[4:6].isupper())


def _is_binary_stl(start: bytes, path: Path) -> bool:
    """It has no mark but its length: a header, a count, and 50 bytes a triangle."""
    return len(start) > 84 and path.stat().st_size == 84 + 50 * int.from_bytes(start[80:84], "little")
