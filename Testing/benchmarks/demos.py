"""The built-in demo cases, which need no data: python -m Testing.benchmarks.demos

Each is one whole command, and the figures are the product's own. The baseline is the paper's method.
"""

import json
import sys
import tempfile
from pathlib import Path
from statistics import mean

from Testing.benchmarks.running import measured
from Testing.benchmarks.table import markdown

CASES = ("tumour", "pituitary", "metastases", "trigeminal")


def row(name, method, folder):
    out = folder / f"{name}-{method}"
    command = [sys.executable, "-m", "GammaPlanLib", "demo", "--case", name, "--method", method, "--out", out]
    status, seconds, _ = measured(command, folder / "log")
    plan = json.loads((out / "plan.json").read_text(encoding="utf-8"))
    indices = []
    for key in ("paddick_index", "gradient_index"):
        known = [target[key] for target in plan["figures"]["targets"] if target[key] is not None]
        indices.append(f"{mean(known):.2f}" if known else "-")
    minutes = sum(shot["seconds"] for shot in plan["shots"]) / 60
    return name, method, "no" if status else "yes", *indices, len(plan["shots"]), f"{minutes:.0f}", f"{seconds:.0f}"


def rows():
    yield "Case", "Method", "Goals met", "Paddick", "Gradient", "Shots", "min", "CPU s"
    with tempfile.TemporaryDirectory() as scratch:
        for name in CASES:
            for method in ("goals", "paper"):
                yield row(name, method, Path(scratch))


if __name__ == "__main__":
    print(markdown(rows()))
