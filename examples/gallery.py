"""Write the pictures of the README, the manual and the paper's examples.

Usage: python examples/gallery.py [folder] [--page-only]

Without a folder it also renews the output that those pages show.
The paper's examples need the data sets in GSMFIT_DATA. See datasets/README.md.
"""

import argparse
import io
import re
import runpy
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image  # comes with Matplotlib

EXAMPLES = Path(__file__).parent
DOCS = EXAMPLES.parent / "docs"
# A block of code, and below it any output and the name of any picture.
BLOCK = re.compile(
    r"```python\n(.*?)```\s*(?:```text\n(.*?)```\s*)?(?:!\[[^\]]*\]\(\S*figures/(\S+)\))?",
    re.DOTALL,
)


def write_current_figure(path):
    plt.savefig(path, dpi=90)
    plt.close("all")
    # A palette of 256 colours makes the file a third of the size.
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
    print(f"Wrote {path}")


def run_block(namespace, folder, block):
    """Return the block's text, with what it now prints."""
    with redirect_stdout(io.StringIO()) as printed:
        exec(block[1], namespace)
    if block[3]:
        write_current_figure(folder / block[3])
    if block[2] is None:
        return block[0]
    text = block.string
    return (
        text[block.start() : block.start(2)] + printed.getvalue() + text[block.end(2) : block.end()]
    )


parser = argparse.ArgumentParser()
parser.add_argument("folder", nargs="?", type=Path, default=DOCS / "figures")
parser.add_argument("--page-only", action="store_true", help="leave out the paper's examples")
options = parser.parse_args()
options.folder.mkdir(parents=True, exist_ok=True)

NAMES = "../README", "index", "tutorials", "survival", "maps", "gallery"
for page in (DOCS / f"{name}.md" for name in NAMES):
    renewed = BLOCK.sub(partial(run_block, {}, options.folder), page.read_text(encoding="utf-8"))
    if options.folder == DOCS / "figures":
        page.write_text(renewed, encoding="utf-8")

for name in () if options.page_only else ("multilevel", "mackerel", "energy"):
    path = options.folder / f"{name}.png"
    sys.argv[1:] = [str(path)]
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    write_current_figure(path)
