"""Draw the figures of the README and the tutorial, by their own commands: python -m docs.figures.draw_pages"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from tests.manual import blocks

FOLDER = Path(__file__).parent
# The commands draw at twice the size that a page needs.
REDUCTION = 2


def draw(page, folder):
    for block in blocks(page):
        if block.file:
            (folder / block.file).write_text(block.code, encoding="utf-8")
        for arguments in block.commands():
            if any(word.endswith((".nc", ".png")) for word in arguments) and "--out" in arguments:
                subprocess.run([sys.executable, "-m", "ctsolver", *arguments], cwd=folder, check=True)
    for figure in folder.glob("*.png"):
        small = Image.open(figure).convert("RGB").reduce(REDUCTION).quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(FOLDER / figure.name, optimize=True)


if __name__ == "__main__":
    for page in ("README.md", "docs/tutorial.md"):
        with TemporaryDirectory() as name:
            draw(page, Path(name))
