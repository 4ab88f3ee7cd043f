"""What the panel calls each key of the protocol, and refusals in those words."""

import re
from dataclasses import dataclass

from GammaPlanLib.panel.text import COUNTS, DATE, DOSES_TO_VOLUMES, NUMBER, SIZES, TEXT, WHOLE, Kind
from GammaPlanLib.scene.drafting.draft import NO_PRESCRIPTION
from GammaPlanLib.scene.nodes.segments import ids_by_label
from GammaPlanLib.scene.workspace import Workspace

_OPTIONAL = NUMBER.or_blank()


@dataclass(frozen=True)
class Field:
    title: str
    tip: str
    kind: Kind = NUMBER  # of one that is typed
    hint: str = ""  # in grey while it is empty


WHICH_DOSES = "Only doses are offered: those imported as such, and volumes with 'dose' in their name."
FIELDS = {
    "style": Field("Style", "Homogeneous: an even dose. Radiosurgery: a steep fall-off, and a hot centre is allowed."),
    "fractions": Field("Fractions", "The number of fractions. Every dose here is the total over all of them.", WHOLE),
    "external": Field("Head outline", "The segment from whose surface depths are measured."),
    "prescription_gy": Field("Prescription", "The total dose in Gy.", NUMBER.or_blank(NO_PRESCRIPTION)),
    "margin_mm": Field("Margin", "By how many mm this GTV is grown into its PTV."),
    "max_gy": Field("Maximum", "In Gy. Of a target: its hottest point. Of an organ: its hottest 1 mm³.", _OPTIONAL),
    "gtv": Field("GTV", "The segment that is this PTV's GTV."),
    "gtv_v100_percent": Field("GTV V100 at least (%)", "The share of the GTV that gets the prescription.", _OPTIONAL),
    "ptv_v95_percent": Field("PTV V95 at least (%)", "The share of the PTV that gets 95 % of it.", _OPTIONAL),
    "ptv_v100_percent": Field("PTV V100 at least (%)", "The share of the PTV that gets the prescription.", _OPTIONAL),
    "overlap_coverage_percent": Field(
        "Overlap kept covered (%)",
        "The share of the PTV inside organs that stays covered, whatever their limits.",
        NUMBER.or_blank(0.0),
        "0: the organ's limit wins",
    ),
    "split_lesions": Field("Separate lesions", "What to do if the target is in several pieces."),
    "prescribed_to": Field("Prescribed to", "The prescription is the dose at the target's edge, or its hottest dose."),
    "isodose_percent": Field(
        "Isodose level (%)", "The prescription as a share of the maximum, within one point.", _OPTIONAL, "any"
    ),
    "collimators_mm": Field("Collimators (mm)", "The only sizes that this target's shots may use.", SIZES, "4; 8; 16"),
    "max_shots": Field("Shots at most", "A shot belongs to the nearest target.", WHOLE.or_blank(), "no limit"),
    "point_lps_mm": Field("Points as targets", "Each point of this list is a target, under the point's label."),
    "mean_gy": Field("Mean at most (Gy)", "The limit on the organ's mean dose.", _OPTIONAL, "none"),
    "dose_to_volume": Field(
        "Dose to a volume (cc: Gy)",
        "The hottest so many cc get no more than so many Gy.",
        DOSES_TO_VOLUMES,
        "such as 0.5: 10; 1.2: 8",
    ),
    "minus_targets": Field("Judged", "Whether the PTVs count as a part of this organ."),
    "max_beam_on_min": Field("Beam-on limit a fraction (min)", "The longest beam-on time.", _OPTIONAL, "none"),
    "move_seconds": Field("Couch movement a shot (s)", "Adds to the treatment time, and not to the dose."),
    "dose_rate_gy_per_min": Field("Dose rate (Gy/min)", "Of the 16 mm collimator, on the calibration date."),
    "calibration_date": Field("Calibration date", "When the dose rate was measured.", DATE, "YYYY-MM-DD"),
    "treatment_date": Field("Treatment date", "The dose rate decays until this day.", DATE, "YYYY-MM-DD"),
    "image_to_leksell": Field("Image to frame", "The rigid transform that moves the image into the frame."),
    "low_dose_priority": Field("Steep fall-off", "How much it counts, within the goals. Moving this plans again."),
    "time_priority": Field("Short time", "How much beam-on time counts, within the goals. Moving this plans again."),
    "gamma_angle_deg": Field("Gamma angle", "At which the frame docks. To find the best, all three are planned."),
    "alpha_beta_gy": Field("Alpha/beta for EQD2 (Gy)", "Needed for its goals in EQD2Gy.", _OPTIONAL, "none"),
    "vary_fractions": Field("A target's fractions", "In a long course, weak shots may be given on some days only."),
    "source": Field("Source of its limits", "For the report, such as a published table.", TEXT.or_blank(), "none"),
    "ring_mm": Field("Ring around an overlap (mm)", "The width of the region Ring."),
    "boundary_mm": Field("Boundary region (mm)", "The width of the rim BR of a large target."),
    "isocentres": Field(
        "Isocentres by region", "How many points GSP places in each.", COUNTS, "by volume, or such as OT: 2; Ring: 6"
    ),
    "of": Field("Made of", "The structures that are joined. Click to choose or to leave out."),
    "minus": Field("Without", "The structures that are taken away. Click to choose or to leave out."),
}
BED_FIELDS = {
    "alpha_beta_gy": Field("Alpha/beta (Gy)", "Of the linear-quadratic model."),
    "fast_half_time_min": Field("Fast repair: half-time (min)", "Of the fast kind of repair."),
    "slow_half_time_min": Field("Slow repair: half-time (min)", "Of the slow kind of repair."),
    "slow_weight": Field("Slow repair: weight", "Beside a weight of 1 for fast repair."),
}

REMEDIES = {  # that speak of the command's options or files, and what to do in the panel
    r"Give it again, as with --earlier": "Add it on the Goals tab",
    r"delete its entry under 'earlier' in that plan's file": "press Optimise for a new plan",
    r" If it is that, say so: by --earlier-unit.*?NRRD header\.": "",
    r"Judge its dose instead, with 'gammaplan evaluate --dose'": "Compare with its dose instead, on the Review tab",
    r"Choose a new name for 'ptv', or leave out '\w+' to treat the structure[^.]*": "Rename the one or the other",
    r"that the file is in millimetres": "that the segmentation is in millimetres",
    r"or give a folder that also holds the CT or MR": "or choose the CT or MR on the Case tab",
    r"Check that 'position_lps_mm' is in this case's LPS millimetres": "Move it, or delete it",
    r"was made from other input files than these": "was made from other segments than these",
}


def in_panel_words(message: str, workspace: Workspace) -> str:
    """The library's checks quote the keys of a protocol file, which a user of the panel has never seen."""
    segments = ids_by_label(workspace.chosen("segmentation"))  # one may well be called 'external' or 'gtv'

    def title(key: re.Match[str]) -> str:
        field = FIELDS.get(key[1]) or BED_FIELDS.get(key[1])
        return f"'{field.title}'" if field and key[1] not in segments else key[0]

    for remedy, in_panel in REMEDIES.items():
        message = re.sub(remedy, in_panel, message)
    return re.sub(r"""['"](\w+)['"]""", title, message)
