"""`gammaplan frame`: the Leksell frame from the box in an image, or from points."""

from argparse import Namespace

from GammaPlanLib.cli.display import progress_bar, say, show_table
from GammaPlanLib.cli.status import DONE, warn
from GammaPlanLib.fiducials.finder import MIRROR_CAUTION, find_frame
from GammaPlanLib.fiducials.points import frame_from_points
from GammaPlanLib.formats.image_input import read_image
from GammaPlanLib.formats.text.frame_file import check_name, frame_text
from GammaPlanLib.formats.text.points_file import read_points
from GammaPlanLib.formats.whole_files import check_writable, staged, write_text
from GammaPlanLib.report.pages.frame_page import frame_html, is_frame_page
from GammaPlanLib.support.errors import InputError


def frame(options: Namespace) -> int:
    if bool(options.images) == bool(options.points):
        raise InputError("Give either IMAGES that show the Leksell box, or --points FILE for a patient in a mask.")
    check_name(options.out)
    check_writable(options.out.parent)
    if options.points:
        _from_points(options)
    else:
        _from_box(options)
    return DONE


def _from_box(options: Namespace) -> None:
    image, read_warnings = read_image(options.images)
    with progress_bar() as progress:
        fit = find_frame(image, progress)
    warnings, page = (*read_warnings, *fit.warnings), options.out.with_suffix(".html")
    with staged(options.out.parent) as scratch:
        write_text(scratch / options.out.name, frame_text(fit.image_to_leksell))
        write_text(scratch / page.name, frame_html(fit, image, options.images.absolute().name, warnings))
    warn(warnings)
    left_out = (
        f" {len(fit.left_out_lps_mm)} more lie off the rods, and were left out." if fit.left_out_lps_mm.size else ""
    )
    say(f"Found the Leksell box, tilted by {fit.tilt_deg:.1f} degrees, from {len(fit.distances_mm)} markers.{left_out}")
    say(f"Distance from the rods: mean {fit.mean_mm:.2f} mm, worst {fit.worst_mm:.2f} mm.", "bold")
    say(MIRROR_CAUTION)
    say(f"Wrote {options.out}, to give as --frame. Look at the fit in {page}.")


def _from_points(options: Namespace) -> None:
    from GammaPlanLib.cli.loading import refuse_to_overwrite

    refuse_to_overwrite([options.out], [options.points])
    fit = frame_from_points(*read_points(options.points))
    page = options.out.with_suffix(".html")
    with staged(options.out.parent, stale=[page.name] if is_frame_page(page) else []) as scratch:
        write_text(scratch / options.out.name, frame_text(fit.image_to_leksell))
    warn(fit.warnings)
    rows = [(str(number), f"{residual_mm:.2f}") for number, residual_mm in enumerate(fit.distances_mm, 1)]
    show_table(f"The frame is tilted by {fit.tilt_deg:.1f} degrees", ("Point", "Residual, mm"), rows)
    say(f"Residual: mean {fit.mean_mm:.2f} mm, worst {fit.worst_mm:.2f} mm.", "bold")
    say(f"Wrote {options.out}, to give as --frame.")
