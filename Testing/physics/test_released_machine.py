"""Plans and scenes of the release hold its machine's checksum, so the way it is made must never change."""

from GammaPlanLib.formats.text.machine_file import read_machine
from GammaPlanLib.physics.machine import default_machine, machine_by_checksum
from Testing.support import ROOT


def test_the_machine_of_the_release_keeps_its_checksum():
    machine = read_machine(ROOT / "Testing/formats/version_1/machine.json")
    assert machine.checksum == "5cba5f8240af85d330e3c26629657fa25636779ed2088cbd4478b82bf3ea75b5"
    assert machine_by_checksum(machine.checksum) == machine != default_machine()
