import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

from ucm_pymc.plots import style
from ucm_pymc.reporting.drawing import png


@pytest.mark.parametrize(("width", "size"), [(4.3, 0.001), (4.6, 12.5), (8.0, 950_000)])
def test_every_label_lies_inside_the_picture(width, size):
    figure, axes = style.panels(2, width=width)
    for k, ax in enumerate(axes.flat):
        for name in ("potential output", "seasonally adjusted GDP", "recession"):
            ax.plot([0, 1], [-size, size], label=f"{name} {k}")
        style.title(
            ax, "Probability of a peak (up) or a trough (down) in each period, given spells"
        )
    style.legend_below(figure)
    pixels = plt.imread(io.BytesIO(png(figure, 100)))
    np.testing.assert_allclose(255 * pixels, np.asarray(figure.canvas.buffer_rgba())[..., :3], 1e-6)
    for edge in (pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]):
        assert (edge == 1).all()
    drawn = figure.get_tightbbox()
    assert min(drawn.x0, drawn.y0, width - drawn.x1, figure.get_figheight() - drawn.y1) >= 0
    plt.close(figure)
