"""Make docs/images/soop-pathway.png: the core pathways of the open SOOP stroke cohort.

surfimaging fetch soop --to soop
python -m scripts.draw_readme_figure soop/study.toml
"""

import io
import sys
import tempfile
from pathlib import Path

from PIL import Image

from surfimaging import plots, run_study

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "soop-pathway.png"


def main(manifest: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        results = run_study(manifest, Path(scratch) / "results", report=False)
    stream = io.BytesIO()
    plots.plot_core_pathways(results).savefig(stream, format="png", dpi=150)
    Image.open(stream).convert("RGB").save(IMAGE, optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
