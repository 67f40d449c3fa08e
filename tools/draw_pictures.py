"""Redraw the manual's pictures: `python tools/draw_pictures.py [NAME ...]`.

A picture is drawn by the example of its name, or else by the code of the page that names it as an output.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]
PICTURES = ROOT / "docs" / "pictures"
MOST_PIXELS = 1500


def commands_for(name: str) -> list[list[str]]:
    """Return the commands that write NAME.png. A figure that the manual writes as a PDF is made a PNG."""
    if (example := ROOT / "examples" / f"{name}.py").exists():
        return [[sys.executable, str(example)]]
    if name == "report":
        browser = "chromium --headless --no-sandbox --hide-scrollbars --window-size=1000,1400"
        return [*commands_for("benzene"), [*browser.split(), "--screenshot=report.png", "benzene.html"]]
    for page in sorted((ROOT / "docs").glob("*.md")):
        text = page.read_text(encoding="utf-8").replace("\\\n", " ").replace(f"{name}.pdf", f"{name}.png")
        for language in ("bash", "python") if f"pictures/{name}.png" in text else ():
            blocks = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
            if last := [number for number, block in enumerate(blocks, 1) if f"{name}.png" in block]:
                code = "".join(blocks[: last[0]])
                if language == "python":
                    return [[sys.executable, "-c", code]]
                return [[sys.executable, "-m", *shlex.split(line)] for line in code.splitlines()]
    raise SystemExit(f"no example and no page draws {name}.png")


def draw(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for command in commands_for(name):
            subprocess.run(command, cwd=folder, check=True)
        # A figure in time has a file for each date, of which the manual shows the last.
        with Image.open(
            max([*Path(folder).glob(f"{name}.png"), *Path(folder).glob(f"{name}_2*.png")])
        ) as image:
            image.thumbnail((MOST_PIXELS, MOST_PIXELS), Image.Resampling.LANCZOS)
            small = image.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
    small.save(PICTURES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(path.stem for path in PICTURES.glob("*.png")):
        draw(name)
