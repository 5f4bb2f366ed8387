import matplotlib.pyplot as plt
import numpy as np
import pytest

import xqattn


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_gabor_panels_carry_the_sweeps_tracks(small):
    axes = small.attn.plot("gabor", source="V", depth=90)
    assert axes[2].get_title("left") == "25–50 Hz"
    np.testing.assert_allclose(axes[2].lines[0].get_xydata(), [[25, 0], [50, 4]])
    assert axes[2].yaxis_inverted()
    one = small.sel(source="V", sweep=4, depth=90).attn.gabor().attn.plot()
    assert "depth 90 m" in one.get_title("left")


def test_quality_panels_name_the_failures(small):
    axes = small.attn.sweep_qc().attn.plot(source="H2")
    assert "2 missing" in axes[3].get_title("left")
    assert "60" in [text.get_text() for text in axes[-1].texts]


def test_q_panels_draw_the_estimates(small):
    result = small.sel(source="V").attn.gabor_q([10, 50])
    surface, beta, q = result.attn.plot(truth=[20, 40])
    assert (surface.get_ylabel(), beta.get_ylabel()) == ("Traveltime (ms)", "β (1/s)")
    drawn = next(line for line in q.lines if line.get_label() == "50–95 m").get_ydata()
    assert np.nanmedian(drawn) == pytest.approx(40, rel=0.05)
    _, ax = plt.subplots()
    assert result.attn.plot("q_frequency", ax=ax, var="q_fit", layer=0) is ax
    with pytest.raises(xqattn.InputError, match="gabor_q"):
        small.attn.plot("beta")


def test_rotation_draws_the_ray_beside_the_dips(small):
    dip, *_ = small.sel(source="V").attn.correlate().attn.rotate().attn.plot()
    ray = next(line for line in dip.lines if line.get_label() == "ray")
    np.testing.assert_allclose(ray.get_xdata(), small.true_dip.sel(source="V"), atol=1e-3)
