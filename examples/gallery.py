"""Write the manual's pictures: those of docs/gallery.md, and then those of the paper's examples.

Usage: python examples/gallery.py [folder] [--page-only]

The paper's examples need the data sets in GSMFIT_DATA. See datasets/README.md.
"""

import argparse
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image  # comes with Matplotlib

EXAMPLES = Path(__file__).parent
DOCS = EXAMPLES.parent / "docs"
# A block of code, and the name of the picture below it if there is one.
BLOCK = re.compile(r"```python\n(.*?)```\s*(?:!\[[^\]]*\]\(figures/(\S+)\))?", re.DOTALL)


def write_current_figure(path):
    plt.savefig(path, dpi=90)
    plt.close("all")
    # A palette of 256 colours makes the file a third of the size.
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
    print(f"Wrote {path}")


parser = argparse.ArgumentParser()
parser.add_argument("folder", nargs="?", type=Path, default=DOCS / "figures")
parser.add_argument("--page-only", action="store_true", help="leave out the paper's examples")
options = parser.parse_args()
options.folder.mkdir(parents=True, exist_ok=True)

namespace = {}
for code, name in BLOCK.findall((DOCS / "gallery.md").read_text(encoding="utf-8")):
    exec(code, namespace)
    if name:
        write_current_figure(options.folder / name)

for name in () if options.page_only else ("multilevel", "mackerel", "energy"):
    path = options.folder / f"{name}.png"
    sys.argv[1:] = [str(path)]
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    write_current_figure(path)
