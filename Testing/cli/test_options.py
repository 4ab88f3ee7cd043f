import os
import shlex
import subprocess
import sys

import pytest

from GammaPlanLib.case.protocol import OrganLimits, TargetGoals
from GammaPlanLib.cli.arguments import parser
from GammaPlanLib.cli.protocol_options import protocol_of
from Testing.cli.cases import ORGAN, contents, gammaplan
from Testing.support import ROOT

PLAN = "plan case.seg.nrrd --out out"
FILE = "--protocol protocol.json"


def protocol_from(options):
    return protocol_of(parser().parse_args(shlex.split(f"{PLAN} {options}")), [])


def test_options_alone_make_a_protocol():
    protocol = protocol_from(
        "--gtv A --gtv B --margin 1 --prescription 18 --prescription 20 --organ a=b=8 --split-lesions"
    )
    assert protocol.targets == (
        TargetGoals("A + 1 mm", 18, "A", 1, split_lesions=True),
        TargetGoals("B + 1 mm", 20, "B", 1, split_lesions=True),
    )
    assert protocol.organs == (OrganLimits("a=b", 8),)


def test_an_option_overrides_the_file_and_leaves_the_rest(here):
    protocol = protocol_from(f"{FILE} --organ '{ORGAN.upper()}=9' --organ Eye=2 --max-beam-on 30 --overlap-coverage 40")
    assert protocol.targets == (TargetGoals("PTV", 12, "GTV", overlap_coverage_percent=40),)
    assert protocol.organs == (OrganLimits(ORGAN, 9), OrganLimits("Eye", 2))
    assert (protocol.fractions, protocol.max_beam_on_min) == (2, 30)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        (PLAN, "There is no protocol"),
        (f"{PLAN} --ptv PTV", "Add --prescription"),
        (f"{PLAN} --gtv GTV --prescription 12", "--gtv needs a PTV"),
        (f"{PLAN} --ptv PTV --ptv A --gtv GTV --prescription 12", "one --gtv for each --ptv"),
        (f"{PLAN} --ptv PVT --prescription 12", "Did you mean 'PTV'"),
        (f"{PLAN} --ptv Skull --prescription 12", "both a target and the head outline"),
        (f"{PLAN} {FILE} --prescription 12 --prescription 13", "2 --prescription for 1 targets"),
        (f"{PLAN} {FILE} --prescription 12,5", "decimal point"),
        (f"{PLAN} {FILE} --prescription nan", "not a number"),
        (f"{PLAN} {FILE} --prescription 1250", "In protocol.json or the options"),
        (f"{PLAN} {FILE} --organ Brainstem", "as in Brainstem=54"),
        (f"{PLAN} {FILE} --orgn Brainstem=54", "unrecognized"),
        (f"{PLAN} {FILE} --treatment-date 2025-01-01", "Give both"),
        (f"{PLAN} {FILE} --trials 2.5", "whole number"),
        (f"{PLAN} {FILE} --machine protocol.json", "The machine has the unknown key"),
        (f"{PLAN} {FILE} --frame absent.tfm", "absent.tfm"),
        (f"{PLAN} {FILE} --compare absent.json", "absent.json"),
        (f"{PLAN} {FILE} --compare case.seg.nrrd", "not a dose"),
        (f"{PLAN} {FILE} --compare out/dose.nrrd", "would overwrite the input"),
        (f"{PLAN} {FILE} --start protocol.json", "Check that this is a plan.json"),
        (f"{PLAN} --start shots.json", "records no protocol"),
        (f"{PLAN} --protocol shots.json", "does not record its protocol"),
        (f"{PLAN} --protocol case.seg.nrrd", "case.seg.nrrd"),
        (f"plan absent.nrrd {FILE} --out out", "absent.nrrd"),
        (f"plan protocol.json {FILE} --out out", "protocol.json"),
        (f"plan case.seg.nrrd {FILE} --out protocol.json/out", "is not a folder"),
        (f"plan case.seg.nrrd {FILE} --out clinic", "was not written by this program"),
        (f"explore case.seg.nrrd {FILE} --out out --count 1", "from 2 to"),
        (f"dose case.seg.nrrd {FILE} --plan shots.json --out out", "must name a .nrrd file"),
        (f"dose case.seg.nrrd {FILE} --plan shots.json --out case.seg.nrrd", "would overwrite the input"),
        (f"dose case.seg.nrrd {FILE} --plan shots.json --out out/dose.nrrd --spacing 0", "from 0.05"),
        ("evaluate case.seg.nrrd", "--dose --plan"),
        ("evaluate case.seg.nrrd --dose shots.json", "give it as --plan"),
        ("evaluate case.seg.nrrd --dose out/dose.nrrd --json", "dose.nrrd"),
        ("evaluate case.seg.nrrd --dose out/dose.nrrd --setup-error", "Add --protocol"),
    ],
)
def test_bad_input_gets_status_2_and_one_message_before_any_planning(here, monkeypatch, line, message):
    monkeypatch.setattr("GammaPlanLib.cli.planning.plan_case", lambda *_, **__: pytest.fail("Planning began"))
    for name in ("out/plan.json", "out/dose.nrrd", "clinic/rtstruct.dcm"):
        (here / name).parent.mkdir(exist_ok=True)
        (here / name).write_text("earlier")
    before = contents(here)
    run = gammaplan(*line.split())
    assert (run.status, run.out, run.err.count("gammaplan: ")) == (2, "", 1)
    assert message in run.err
    assert contents(here) == before


def test_help_needs_no_heavy_package():
    code = "from GammaPlanLib.cli import arguments, main; arguments.parser().format_help()"
    code += "; import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "scipy", "rich", "pydicom"} & set(loaded.split())


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_whose_steps_stay_text(monkeypatch):
    from GammaPlanLib.cli.display import progress_bar

    screen, device = os.openpty()
    with os.fdopen(device, "w", encoding="utf-8") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        patch.setenv("TERM", "xterm")
        patch.setenv("COLUMNS", "120")
        with progress_bar() as progress:
            progress(0.42, "Lesion [/bold]")
        print("The end", file=terminal, flush=True)
        written = b""
        while b"The end" not in written:  # a terminal passes its text on in pieces
            written += os.read(screen, 100_000)
        shown = written.decode()
    os.close(screen)
    assert "42%" in shown
    assert "Lesion [/bold]" in shown
