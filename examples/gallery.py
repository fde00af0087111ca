"""Run the code of docs/gallery.md, and write each picture that the page shows.

Usage: python examples/gallery.py [folder]
"""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image  # comes with Matplotlib

DOCS = Path(__file__).parents[1] / "docs"
# A block of code, and the name of the picture below it if there is one.
BLOCK = re.compile(r"```python\n(.*?)```\s*(?:!\[[^\]]*\]\(figures/(\S+)\))?", re.DOTALL)

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else DOCS / "figures"
folder.mkdir(parents=True, exist_ok=True)

namespace = {}
for code, name in BLOCK.findall((DOCS / "gallery.md").read_text(encoding="utf-8")):
    exec(code, namespace)
    if name:
        plt.savefig(folder / name, dpi=90)
        plt.close("all")
        # A palette of 256 colours makes the file a third of the size.
        with Image.open(folder / name) as image:
            small = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        small.save(folder / name, optimize=True)
        print(f"Wrote {folder / name}")
