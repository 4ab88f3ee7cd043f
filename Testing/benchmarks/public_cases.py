"""The public cases, by their folders' names."""

from GammaPlanLib import api
from Testing.support import SHARED


def public_case(name):
    (folder,) = (path.parent for path in SHARED.glob(f"data/*/{name}/protocol.json"))
    source = next(folder.glob("*.seg.nrrd"), None) or next(folder.glob("*.dcm"))
    return api.build_case(api.read_structures(source), api.read_protocol(folder / "protocol.json"))
