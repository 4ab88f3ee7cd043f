"""The search for one site's shots."""

from dataclasses import replace

import numpy as np

from GammaPlanLib.planning.direct.draft import Draft
from GammaPlanLib.planning.direct.newton import improve_times
from GammaPlanLib.planning.direct.pool import Pool
from GammaPlanLib.planning.direct.sectors import reshape_shots
from GammaPlanLib.support.progress import Progress, part

GROWTH_ROUNDS, REGROWTH_ROUNDS = 16, 4
RAISES, RAISES_AGAIN = 6, 3
GROWN_AT_ONCE, OFFERED_AT_ONCE = 8, 3
NEWTON_STEPS = 3
CHARGED_BY, FLOOR_FROM = 0.6, 0.4  # shares of the way to deliverable shots
UPSET_COST = 0.5
DAMPING_RANGE = (0.02, 1.0)


def first_shots(draft: Draft, pool: Pool, progress: Progress) -> None:
    progress(0.0, "Choosing shots")
    _grow(draft, pool, GROWTH_ROUNDS)
    _make_deliverable(draft, pool, RAISES, part(progress, 0.25, 1.0))


def better_shots(draft: Draft, pool: Pool | None, sweeps: int, offering: int, progress: Progress) -> None:
    """The first sweeps offer new shots. The last must not, since it takes a sweep to judge them."""
    improve_times(draft, 2)
    for number in range(sweeps):
        progress(number / sweeps, "Improving shots")
        _sweep(draft, pool if number < min(offering, sweeps - 1) else None)
    improve_times(draft, 2)


def is_upset(draft: Draft) -> bool:
    """Whether the shots are too far from the goals, or too many for the time, to be mended one by one."""
    cannot_shorten = (len(draft) - 1) * draft.prices.shortest > draft.prices.budget
    return cannot_shorten or float(draft.penalty.cost(draft.dose)) > UPSET_COST


def recover(draft: Draft, pool: Pool, progress: Progress) -> None:
    """A short form of the whole search, from the shots that are there."""
    _grow(draft, pool, REGROWTH_ROUNDS)
    _make_deliverable(draft, pool, RAISES_AGAIN, part(progress, 0.0, 0.8))
    better_shots(draft, None, 1, 0, part(progress, 0.8, 1.0))


def _grow(draft: Draft, pool: Pool, rounds: int) -> None:
    """Column generation on SDO's convex problem with a beam-on term: a shot may be as short as it likes."""
    prices = draft.prices
    draft.prices, draft.floor = replace(prices, shortest=0.0), 0.0
    for _ in range(rounds):
        draft.add(*pool.best_shots(draft, min(2 + len(draft), GROWN_AT_ONCE)))
        improve_times(draft, NEWTON_STEPS)
        draft.drop_idle()
    draft.prices = prices


def _make_deliverable(draft: Draft, pool: Pool, steps: int, progress: Progress) -> None:
    """Short shots are first charged as if they were long, so that they merge, and only then made long."""
    prices = draft.prices
    for step in range(steps):
        progress(step / steps, "Making shots deliverable")
        share = (step + 1) / steps
        charged = min(share / CHARGED_BY, 1)
        draft.floor = max(share - FLOOR_FROM, 0) / (1 - FLOOR_FROM) * prices.shortest
        draft.prices = replace(prices, shortest=charged * prices.shortest, shot=charged * prices.shot)
        _sweep(draft, pool if share < 1 else None)


def _sweep(draft: Draft, pool: Pool | None) -> None:
    """Reshape or drop each shot, offer new ones, and move all."""
    before = draft.cost
    reshape_shots(draft)
    promised = abs(before - draft.cost)
    if pool:
        draft.add(*pool.best_shots(draft, OFFERED_AT_ONCE))
    promised += improve_times(draft, NEWTON_STEPS, moving=True)
    draft.drop_idle()
    expected = draft.cost
    draft.refresh()
    # Moves were judged to first order. Damp them more if that promised much more than came true.
    unkept = (draft.cost - expected) / max(promised, 1e-3 * before, 1e-9)
    draft.damping = float(
        np.clip(draft.damping * (2.0 if unkept > 0.7 else 0.7 if unkept < 0.35 else 1), *DAMPING_RANGE)
    )
    improve_times(draft, 1)
