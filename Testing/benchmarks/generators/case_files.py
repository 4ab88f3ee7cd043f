"""A case's folder: protocol.json, and its masks as a Slicer segmentation."""

import gzip
import json

import numpy as np

SEGMENTATION = "structures.seg.nrrd"


def radiosurgery(targets, organs=None, fractions=1, dose_rate_gy_per_min=3.0, **keys):
    return keys | {
        "style": "radiosurgery",
        "fractions": fractions,
        "external": "Skull",
        "dose_rate_gy_per_min": dose_rate_gy_per_min,
        "targets": targets,
        "organs": [{"name": name} | limits for name, limits in (organs or {}).items()],
    }


def target(name, gy, **goals):
    return {"ptv": name, "prescription_gy": gy} | goals


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8", newline="\n")


def write_case(folder, grid, masks, protocol):
    write_json(folder / "protocol.json", protocol)
    (folder / SEGMENTATION).write_bytes(_segmentation(grid, masks))
    print(f"  {folder.name}", flush=True)


def _segmentation(grid, masks):
    """Each mask goes on the first layer where it overlaps no other."""
    layers, fields = [], []
    for number, (name, mask) in enumerate(masks.items()):
        layer = next((n for n, taken in enumerate(layers) if not taken[mask].any()), len(layers))
        if layer == len(layers):
            layers.append(np.zeros(grid.shape, "u1"))
        layers[layer][mask] = number + 1
        keys = {"ID": name, "Name": name, "Layer": layer, "LabelValue": number + 1}
        fields += [f"Segment{number}_{key}:={value}" for key, value in keys.items()]
    step_mm = grid.step_mm
    header = [
        "NRRD0004",
        "type: unsigned char",
        "dimension: 4",
        "space: left-posterior-superior",
        "sizes: {} {} {} {}".format(len(layers), *grid.shape),
        f"space directions: none ({step_mm},0,0) (0,{step_mm},0) (0,0,{step_mm})",
        "kinds: list domain domain domain",
        "encoding: gzip",
        "space origin: ({},{},{})".format(*grid.origin_mm),
        *fields,
    ]
    voxels = gzip.compress(np.stack(layers).tobytes("F"), compresslevel=6, mtime=0)
    return "\n".join([*header, "", ""]).encode() + voxels
