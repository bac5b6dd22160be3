"""Redraws docs/figures from the code on the pages that show them: python -m tests.make_figures"""

import contextlib
import shutil
import tempfile
import warnings
from pathlib import Path

from PIL import Image

from tests.conftest import EXAMPLES, ROOT
from tests.test_docs import BLOCK, PAGES

WIDTH = 1100


def main():
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(EXAMPLES, "examples")
        for page in PAGES:
            text, names = page.read_text(encoding="utf-8"), {}
            for mark, language, code in BLOCK.findall(text) if "figures/" in text else ():
                if language == "python" and not mark:
                    exec(code, names)
        for drawn in Path().glob("*.png"):
            image = Image.open(drawn).convert("RGB")
            image.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
            image = image.quantize(64, Image.Quantize.FASTOCTREE)
            image.save(ROOT / "docs" / "figures" / drawn.name, optimize=True)


if __name__ == "__main__":
    main()
