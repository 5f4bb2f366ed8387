"""Draw the README's picture: the result of ``xqattn demo`` beside the truth.

Run ``python -m tests.studies.readme_picture``.
"""

import io

from matplotlib.figure import Figure

import xqattn
from tests.notebooks.refresh import small_png
from tests.studies.figures import picture_folder

if __name__ == "__main__":
    folder = picture_folder(__doc__)
    down = xqattn.examples.margrave_vsp().attn.pick().attn.separate().attn.average(half_width=400)
    figure = Figure(figsize=(7.6, 4.2), layout="constrained")
    down.attn.srm(ref=2185).attn.plot(ax=figure, truth=xqattn.examples.margrave_truth())
    png = io.BytesIO()
    figure.savefig(png, dpi=110)
    (folder / "result.png").write_bytes(small_png(png.getvalue()))
