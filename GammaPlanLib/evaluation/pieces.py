"""A target in several pieces can meet its coverage goal while one piece is left out."""

from GammaPlanLib.anatomy.shape import Shape
from GammaPlanLib.case.case import Target
from GammaPlanLib.case.goals import Goal, Scope
from GammaPlanLib.case.metrics import DoseToPercent, PercentAtDose
from GammaPlanLib.evaluation.figures import Piece
from GammaPlanLib.evaluation.judge import Judgement
from GammaPlanLib.evaluation.targets import coverage_of
from GammaPlanLib.support.arrays import Point

NAMED_PIECES = 3  # in one warning


def pieces_of(judgement: Judgement, target: Target) -> tuple[tuple[Piece, ...], list[str]]:
    """The coverage of each piece of the PTV, and warnings of pieces that miss a goal which the whole meets."""
    case = judgement.case
    islands = {s.solid: _islands(judgement, s.solid) for s in (target.ptv, target.gtv) if s}
    level_gy = target.prescription_gy * case.protocol.coverage_level
    pieces = tuple(
        Piece(piece.volume_mm3 / 1000, _centre_mm(piece), coverage_of(judgement, piece, level_gy))
        for piece in islands[target.ptv.solid]
    )
    warnings = [
        _warning(judgement, goal, islands[goal.shape])
        for goal in (verdict.goal for verdict in judgement.verdicts if verdict.met)
        if goal.shape and goal.target == target.name and goal.scope is Scope.TARGET
    ]
    return pieces, [warning for warning in warnings if warning]


def _islands(judgement: Judgement, shape: Shape) -> list[Shape]:
    if judgement.judge.sampler.tree(shape).is_connected:  # the usual case, and far quicker to tell
        return []
    pieces = sorted(shape.islands(), key=lambda piece: (-piece.volume_mm3, _centre_mm(piece)))
    return pieces if len(pieces) > 1 else []


def _warning(judgement: Judgement, goal: Goal, pieces: list[Shape]) -> str:
    if goal.relation != ">=" or not isinstance(goal.metric, PercentAtDose | DoseToPercent):
        return ""
    histograms = [(judgement.sampled(piece, judgement.dose_of(goal), in_head=True).dvh, piece) for piece in pieces]
    values = [(goal.metric.of(dvh), piece) for dvh, piece in histograms if dvh]
    missed = sorted((pair for pair in values if not goal.holds(pair[0])), key=lambda pair: pair[0])
    if not missed:
        return ""
    named = [
        "{:.3g} cc at ({:.0f}, {:.0f}, {:.0f}) mm".format(piece.volume_mm3 / 1000, *_centre_mm(piece))
        + f" has {value:.2f} {goal.metric.unit}"
        for value, piece in missed[:NAMED_PIECES]
    ]
    return (
        f"'{goal.structure}' meets {goal.measure} >= {goal.limit:g} {goal.metric.unit} as a whole, but {len(missed)} "
        f"of its {len(pieces)} pieces {'misses' if len(missed) == 1 else 'miss'} it: {'; '.join(named)}. "
        "Set 'split_lesions' to plan and judge each piece by itself."
    )


def _centre_mm(shape: Shape) -> Point:
    x, y, z = shape.bounds_mm.mean(axis=0).tolist()
    return x, y, z
