"""An archive of the vendor's exports, planned again and compared."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from GammaPlanLib import api
from Testing.cohort.cases import plan_of, write_case
from Testing.cohort.test_python import to_be_planned
from Testing.recovery.made_up_export import MadeUp

EXPORTED = MadeUp(1, spacing_mm=1.5, margin_mm=16, seed=2)


def test_an_archive_is_planned_from_its_own_prescriptions_and_plotted_against_them(tmp_path, monkeypatch):
    monkeypatch.setattr("GammaPlanLib.recovery.voxels.FEWEST", 1500)
    for image, shift_mm in (("T1", (0, 0, 0)), ("T2", (3, -40, 7))):
        EXPORTED.write(tmp_path / "cases/exported" / image, shift_mm=shift_mm)
    EXPORTED.write(tmp_path / "cases/not drawn", names=[None])
    write_case(tmp_path / "cases/plain")
    with ThreadPoolExecutor(1) as threads:
        cohort = api.plan_cohort(tmp_path / "cases", tmp_path / "out", executor=threads, compare=True)
    exported, not_drawn, plain = cohort.rows

    assert (
        exported["prescription_gy"] == exported["stored_prescription_gy"] == EXPORTED.vendor.targets[0].prescription_gy
    )
    assert exported["clinic_max_gy"] == pytest.approx(EXPORTED.dose.values.max(), rel=0.03)
    at_our_rate = (
        EXPORTED.plan.beam_on_min * EXPORTED.gy_per_min / plan_of(tmp_path / "out/exported")["dose_rate_gy_per_min"]
    )
    assert exported["clinic_case_beam_on_min_at_our_dose_rate"] == pytest.approx(at_our_rate, rel=0.01)
    assert "no organ has a limit" in exported["warnings"]
    assert "The clinic's plan" in (tmp_path / "out/exported/report.html").read_text(encoding="utf-8")
    assert "Paddick index: ours against the clinic's" in (tmp_path / "out/cohort.html").read_text(encoding="utf-8")

    assert (not_drawn["status"], "is no structure of the case" in not_drawn["cause"]) == ("failed", True)
    assert (plain["status"], plain["clinic_max_gy"]) == ("met", None)
    assert "holds no RTPLAN" in plain["warnings"]
    assert to_be_planned(tmp_path, compare=True) == ["not drawn"]
    assert to_be_planned(tmp_path) == ["exported", "not drawn", "plain"]
