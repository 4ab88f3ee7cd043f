"""Draw the module's icon: eight sectors whose beams meet in a target. Run it from anywhere, with pillow."""

import math
from pathlib import Path

from PIL import Image, ImageDraw

SIZE_PX, OVERSAMPLING = 128, 8
BEAM_WIDTHS_DEG = (22, 13, 6, 13, 22, 22, 13, 6)  # a composite shot

side = SIZE_PX * OVERSAMPLING
image = Image.new("RGBA", (side, side), (23, 42, 69, 0))
pen = ImageDraw.Draw(image)


def disc(share: float) -> tuple[float, float, float, float]:
    low, high = side * (1 - share) / 2, side * (1 + share) / 2
    return low, low, high, high


pen.ellipse(disc(0.99), fill=(23, 42, 69))
for sector, width_deg in enumerate(BEAM_WIDTHS_DEG):
    middle_deg = math.degrees(sector * math.tau / 8) - 90
    pen.pieslice(disc(0.8), middle_deg - width_deg / 2, middle_deg + width_deg / 2, fill=(240, 200, 80))
    pen.arc(disc(0.9), middle_deg - 19, middle_deg + 19, fill=(86, 180, 233), width=side // 14)
pen.ellipse(disc(0.3), fill=(213, 60, 40), outline="white", width=side // 40)
icon = image.resize((SIZE_PX, SIZE_PX), Image.Resampling.LANCZOS)
icon.save(Path(__file__).resolve().parents[2] / "GammaPlan/Resources/Icons/GammaPlan.png", optimize=True)
