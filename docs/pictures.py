"""Draws the pictures of the manual and the README, and prints the time of each study.

Usage: python docs/pictures.py FOLDER [NAME ...]

The folder holds the data that may not be redistributed; see examples/data/README.md. The names of
pages or studies, such as `tutorial` or `measles`, choose some of them. The times go into the table
at the top of gallery.md, which is for one core.

A page's picture is the figure that the Python block just above it leaves open. A study's is the one
that its example draws, which must not show the values of data that may not be redistributed.
"""

import contextlib
import io
import re
import runpy
import sys
import tempfile
import time
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from PIL import Image

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
DPI, COLOURS = 100, 256  # these keep a picture below about 60 KB
BLOCK = re.compile(
    r"```python\n(.*?)```\n(?:\n```text\n[^`]*```\n)?(?:\n!\[[^\]]*\]\([^)]*pictures/(\w+)\.png\))?",
    re.DOTALL,
)


def studies(folder):
    """The arguments of each example."""
    return {
        "coal_disasters": [],
        "earthquakes": [folder],
        "aftershocks": [folder],
        "heart_transplants": [folder],
        "risk_factors": [folder],
        "influenza": [folder, "fit"],
        "measles": [],
        "cholera": [],
        "glycine": [folder],
        "volatility": [folder],
    }


def save(name):
    pyplot.savefig(drawn := io.BytesIO(), format="png", dpi=DPI)
    image = Image.open(drawn).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
    image.save(target := DOCS / "pictures" / f"{name}.png", optimize=True)
    print(f"{target.relative_to(ROOT)}: {target.stat().st_size / 1000:.0f} KB")


def draw_page(page):
    blocks, namespace = BLOCK.findall(page.read_text()), {}
    if any(name for _, name in blocks):
        for code, name in blocks:
            exec(code, namespace)
            if name:
                save(name)
            pyplot.close("all")


def draw_study(name, arguments):
    """Returns the seconds that the example took."""
    sys.argv, began = [name, *arguments], time.perf_counter()
    runpy.run_path(ROOT / "examples" / f"{name}.py", run_name="__main__")
    seconds = time.perf_counter() - began
    save(name)
    pyplot.close("all")
    return seconds


def main(folder, *chosen):
    matplotlib.use("Agg")
    examples, times = studies(str(Path(folder).resolve())), {}
    with tempfile.TemporaryDirectory() as place, contextlib.chdir(place):
        Path("examples").symlink_to(ROOT / "examples")
        for page in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]:
            if not chosen or page.stem in chosen:
                draw_page(page)
        for name, arguments in examples.items():
            if not chosen or name in chosen:
                times[name] = draw_study(name, arguments)
    for name, seconds in times.items():
        print(f"{name:20}{seconds:6.1f} s")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
