"""The public cases, by their folders' names."""

from GammaPlanLib import api
from Testing.benchmarks.running import source_of
from Testing.support import SHARED


def public_case(name):
    (folder,) = (path.parent for path in SHARED.glob(f"data/*/{name}/protocol.json"))
    return api.build_case(api.read_structures(source_of(folder)), api.read_protocol(folder / "protocol.json"))
