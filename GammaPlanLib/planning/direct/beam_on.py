"""A limit on beam-on time, shared out between the sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from GammaPlanLib.planning.direct.site import Site
from GammaPlanLib.support.arrays import Floats

FULL = 0.997  # of the limit


@dataclass
class BeamOnLimit:
    minutes: float
    handed_out: float = FULL  # less where the sites run over their budgets

    def share_by_size(self, sites: Sequence[Site]) -> None:
        self._share(sites, np.array([site.unit_seconds * (2 + site.group.volume_mm3**0.25) for site in sites]))

    def share_by_worth(self, sites: Sequence[Site]) -> None:
        """Sites that would pay more for another second get more."""
        used = sum(site.seconds for site in sites) / (60 * self.minutes)
        self.handed_out = float(np.clip(self.handed_out * FULL / np.clip(used, 0.97, 1.05), 0.7, FULL))
        worth = [site.draft.prices.slope(site.draft.times) / site.unit_seconds for site in sites]
        self._share(sites, np.array([site.seconds + 1 for site in sites]) * np.power(worth, 0.12))

    def _share(self, sites: Sequence[Site], weights: Floats) -> None:
        for site, share in zip(sites, self.handed_out * weights / weights.sum(), strict=True):
            site.draft.prices = replace(site.draft.prices, budget=60 * self.minutes * share / site.unit_seconds)
