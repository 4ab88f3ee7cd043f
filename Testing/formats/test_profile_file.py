import numpy as np
import pytest

from GammaPlanLib.formats.text.profile_file import read_profiles
from GammaPlanLib.support.errors import InputError

OFFSETS_MM = np.arange(-7, 7.5, 0.5)
ROWS = [
    f"{offset_mm},{50 - offset_mm**2},{60 - offset_mm**2 if offset_mm % 1 == 0 else ''}" for offset_mm in OFFSETS_MM
]
TEXT = "\n".join(["offset_mm,x_4mm,Z_16mm", *ROWS, ""])


def read(folder, text, encoding="utf-8"):
    (folder / "profiles.csv").write_bytes(text.encode(encoding))
    return read_profiles(folder / "profiles.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8"),
        (TEXT.replace("\n", ",,\n"), "utf-8"),
        (TEXT.replace(",", ";").replace(".", ",").replace("\n", "\r\n") + ";;\r\n", "utf-8-sig"),
        (TEXT.replace(",", "\t"), "utf-16"),
        ("\n".join(["offset_mm, x_4mm, z_16mm", *ROWS[::-1]]), "utf-8"),
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(tmp_path, text, encoding):
    across, along = read(tmp_path, text, encoding)
    assert (across.label, along.label) == ("x_4mm", "z_16mm")
    assert (across.offsets_mm.tolist(), across.values.tolist()) == (OFFSETS_MM.tolist(), (50 - OFFSETS_MM**2).tolist())
    assert along.offsets_mm.tolist() == list(range(-7, 8))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "first column must be offset_mm"),
        (TEXT.replace("Z_16mm", "z_14mm"), "names such as x_4mm"),
        (TEXT.replace("Z_16mm", "x_4mm"), "Each may come once"),
        (TEXT.replace("-6.5,", "-6.5 mm,"), "Line 3 must hold"),
        (TEXT.replace("-6.5,", "-6,5,"), "Line 3 must hold"),
        (TEXT.replace("-6.5,", "-7,"), "the offset -7 mm more than once"),
        ("offset_mm,x_4mm\n", "12 or more values"),
        ("\n".join(TEXT.splitlines()[:-5]), "under half its maximum at both ends"),
    ],
)
def test_a_slip_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
