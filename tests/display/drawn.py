"""Read back what a panel shows."""

import numpy as np


def line(ax, label):
    """Return the x and y of the one line with this label."""
    (found,) = [each for each in ax.lines if each.get_label() == label]
    return np.asarray(found.get_xdata(), float), np.asarray(found.get_ydata(), float)


def series(ax):
    """Return the lines of the estimates."""
    return [each for each in ax.lines if each.get_gid() == "xqattn series"]


def marks(ax, gid):
    """Return the (x, y) of the crosses or arrows."""
    return np.concatenate([each.get_xydata() for each in ax.lines if each.get_gid() == gid])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def band_at(ax, depth):
    """Return the ends of the first shaded interval at a depth."""
    corners = np.concatenate([path.vertices for path in ax.collections[0].get_paths()])
    ends = corners[np.isclose(corners[:, 1], depth), 0]
    return ends.min(), ends.max()
