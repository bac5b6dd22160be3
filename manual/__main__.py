"""python -m manual [NAME ...] reruns the pages and notebooks, and redraws their figures."""

import base64
import contextlib
import io
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import nbformat
from PIL import Image

import epimacro as em
from manual import pictures
from manual.examples import NOTEBOOKS, PAGES, ROOT, outputs
from manual.notebooks import executed

WIDTH = 1100


def small(source: Path | io.BytesIO) -> bytes:
    image, saved = Image.open(source).convert("RGB"), io.BytesIO()
    image.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    image.quantize(64, Image.Quantize.FASTOCTREE).save(saved, "png", optimize=True)
    return saved.getvalue()


def refresh_page(page: Path) -> None:
    """`figures/NAME.png` is what the page's code saves as that, or with `--out results/NAME`."""
    text = page.read_text(encoding="utf-8")
    names = re.findall(r"figures/([\w-]+)\.png", text)
    if names or "<!-- output -->" in text:
        for block, printed in reversed([*outputs(page)]):
            text = text[: block.start(3)] + printed + text[block.end(3) :]
        page.write_text(text, encoding="utf-8")
    if page.stem in pictures.OF_PAGES:
        pictures.OF_PAGES[page.stem](Path(f"{page.stem}.png"))
    for name in names:
        for drawn in filter(
            Path.exists, (Path(f"{name}.png"), Path("results", name, "figure.png"))
        ):
            (ROOT / "docs" / "figures" / f"{name}.png").write_bytes(small(drawn))


def refresh_notebook(path: Path) -> None:
    notebook = executed(path)
    for output in (x for cell in notebook.cells for x in cell.get("outputs", ())):
        if "text/html" in output.get("data", {}):
            del output.data["text/plain"]
        if picture := output.get("data", {}).get("image/png"):
            shrunk = small(io.BytesIO(base64.b64decode(picture)))
            output.data["image/png"] = base64.b64encode(shrunk).decode()
    nbformat.write(notebook, path)


def main() -> None:
    sources = {path.stem: path for path in (*PAGES, *NOTEBOOKS)}
    if unknown := set(sys.argv[1:]) - sources.keys():
        sys.exit(f"There is no page {unknown.pop()!r}. Choose from {', '.join(sources)}.")
    warnings.simplefilter("ignore")
    em.enable_cache()
    for path in map(sources.__getitem__, sys.argv[1:] or sources):
        print(path.relative_to(ROOT), file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(ROOT / "examples", "examples")
            (refresh_page if path.suffix == ".md" else refresh_notebook)(path)


if __name__ == "__main__":
    main()
