"""A case's structures as masks on one grid of cubic voxels, for `score_goals`."""

import nrrd
import numpy as np
from scipy import ndimage

from Testing.benchmarks.scorers.command import CannotJudge

RAY_STEP_MM = 0.25
RAY_REACH_MM = 250


class Anatomy:
    def __init__(self, path, protocol):
        layers, header = nrrd.read(str(path))
        axes_mm = header["space directions"][-3:]
        self.origin_mm, self.step_mm = header["space origin"], float(axes_mm[-1][-1])
        if not np.allclose(axes_mm, self.step_mm * np.eye(3)) or "left-post" not in header["space"]:
            raise CannotJudge("the voxels must be cubes along the LPS axes")
        self._layers = layers if layers.ndim == 4 else layers[None]
        segments = [key.removesuffix("_Name") for key in header if key.endswith("_Name")]
        self._stored = {
            header[f"{segment}_Name"]: (int(header[f"{segment}_Layer"]), int(header[f"{segment}_LabelValue"]))
            for segment in segments
        }
        self._derived = {entry["name"]: entry for entry in protocol.get("derived", [])}
        self.head = self.mask(protocol["external"])

    def mask(self, name):
        if name in self._derived:
            entry = self._derived[name]
            return self.union(entry["of"]) & ~self.union(entry.get("minus", []))
        if name not in self._stored:
            raise CannotJudge(f"no structure is named '{name}'")
        layer, label = self._stored[name]
        return np.ascontiguousarray(self._layers[layer] == label)

    def union(self, names):
        found = np.zeros(self._layers.shape[1:], bool)
        for name in names:
            found |= self.mask(name)
        return found

    def index_of(self, points_mm):
        return (points_mm - self.origin_mm) / self.step_mm

    def positions_mm(self, index):
        return self.origin_mm + self.step_mm * index

    def depths_mm(self, focus_mm, directions):
        """The path inside the head, from the focus along each direction."""
        along_mm = np.arange(RAY_STEP_MM / 2, RAY_REACH_MM, RAY_STEP_MM)
        index = (focus_mm - self.origin_mm + directions[:, None] * along_mm[:, None]) / self.step_mm
        in_head = ndimage.map_coordinates(self.head.view("u1"), np.moveaxis(index, -1, 0), order=0)
        return RAY_STEP_MM * in_head.sum(axis=1, dtype=int)
