"""The search for one group's shots."""

from dataclasses import replace

import numpy as np

from GammaPlanLib.planning.goals.draft import Draft
from GammaPlanLib.planning.goals.newton import improve_times
from GammaPlanLib.planning.goals.pool import Pool
from GammaPlanLib.planning.goals.sectors import SectorSearch
from GammaPlanLib.progress import Progress, part

GROWTH_ROUNDS = 16
GROWTH = 8
RAISES = 6
ADD = 3
UPSET_COST = 0.5
REGROW = 5
RERAISE = 3
MAXD = 1.0
FLOOR_FROM = 0.4
CHARGE_BY = 0.6
STEPS = 3
LOG = None


def first_shots(draft: Draft, pool: Pool, progress: Progress) -> None:
    progress(0.0, "Choosing shots")
    grow(draft, pool, GROWTH_ROUNDS)
    make_deliverable(draft, pool, RAISES, part(progress, 0.25, 1.0))


def is_upset(draft: Draft) -> bool:
    """Whether the shots are so far from the goals that changing them one by one would lose most of them."""
    return float(draft.penalty.cost(draft.dose)) > UPSET_COST


def recover(draft: Draft, pool: Pool, progress: Progress) -> None:
    """A short form of `first_shots`, from the shots that are there."""
    grow(draft, pool, REGROW)
    make_deliverable(draft, pool, RERAISE, progress)


def better_shots(draft: Draft, pool: Pool | None, sweeps: int, offering: int, progress: Progress) -> None:
    """The first sweeps offer new shots. The last never does, since it takes a sweep to judge them."""
    improve_times(draft, 2)
    for number in range(sweeps):
        progress(number / sweeps, "Improving shots")
        sweep(draft, pool if number < offering else None)
    improve_times(draft, 2)


def grow(draft: Draft, pool: Pool, rounds: int) -> None:
    """Column generation on the convex problem, in which a shot may be as short as it likes."""
    prices = draft.prices
    draft.prices, draft.floor = replace(prices, shortest=0.0), 0.0
    for _ in range(rounds):
        draft.add(*pool.best_shots(draft, min(2 + len(draft), GROWTH)))
        improve_times(draft, 3)
        draft.drop_idle()
    draft.prices = prices
    if LOG: LOG("grow", draft)


def make_deliverable(draft: Draft, pool: Pool, steps: int, progress: Progress) -> None:
    """Raise the floor by degrees, so that short shots merge instead of vanishing."""
    prices = draft.prices
    for share in np.arange(1, steps + 1) / steps:
        progress(share - 1 / steps, "Making shots deliverable")
        draft.floor = max(share - FLOOR_FROM, 0) / (1 - FLOOR_FROM) * prices.shortest
        charged = min(share / CHARGE_BY, 1)
        draft.prices = replace(prices, shortest=max(charged * prices.shortest, draft.floor), shot=charged * prices.shot)
        sweep(draft, pool)


def sweep(draft: Draft, pool: Pool | None) -> float:
    """Reshape or drop each shot, offer new ones, and move all. Returns what the cost fell by."""
    before = draft.cost
    changed = SectorSearch(draft).run(np.argsort(draft.times, kind="stable")) if len(draft) else 0
    promised = abs(before - draft.cost)
    if pool:
        draft.add(*pool.best_shots(draft, ADD))
    promised += improve_times(draft, STEPS, moving=True)
    draft.drop_idle()
    expected = draft.cost
    draft.refresh()
    # Moves were judged to first order. Damp them more if that promised much more than came true.
    unkept = (draft.cost - expected) / max(promised, 1e-3 * before)
    draft.damping = float(np.clip(draft.damping * (2.0 if unkept > 0.7 else 0.7 if unkept < 0.35 else 1), 0.02, MAXD))
    improve_times(draft, 1)
    if LOG: LOG(f"sweep {changed} {unkept:.2f} {draft.damping:.2f}", draft)
    return before - draft.cost
