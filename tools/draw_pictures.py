"""Redraw the gallery's pictures from the examples: `python tools/draw_pictures.py [NAME ...]`."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]


def draw(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, ROOT / "examples" / f"{name}.py"], cwd=folder, check=True)
        with Image.open(Path(folder) / f"{name}.png") as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(ROOT / "docs" / "pictures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    for name in sys.argv[1:] or re.findall(r"pictures/(\w+)\.png", gallery):
        draw(name)
