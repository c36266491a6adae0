"""A smoother's view of the values themselves, on the scale sent."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from statecast.filters.arrays import Floats
from statecast.filters.frame import Frame
from statecast.filters.gaps import last_present


def on_scale_sent(frame: Frame, anchors: Floats, points: Floats) -> Floats:
    """As the frame maps a prediction. Under differences a point is the change since its anchor."""
    if frame.resets:
        points = points.clip(0)
    if frame.differences:
        points = anchors + points
    if frame.logs:
        points = np.exp(points.clip(max=700))
    return points.clip(frame.lower, frame.upper)


def cell_distributions(
    frame: Frame, anchors: Floats, values: Floats, smoothed: Floats, levels: Sequence[float] = ()
) -> Floats:
    """Each cell's mean, standard deviation and quantiles. One that is present is certain.

    `anchors` are the header's before the first row of `values`, and `smoothed` is from
    `Smoothed.values`. The quantiles are those of a normal on the modelled scale.
    """
    if not smoothed.size:
        smoothed = np.full((*values.shape, 2), np.nan)
    anchors = last_present(np.log(values) if frame.logs else values, anchors)[..., np.newaxis]
    scores = np.array([0.0, 0.0, *map(NormalDist().inv_cdf, levels)])
    means, stddevs = np.split(smoothed, 2, axis=-1)
    found = on_scale_sent(frame, anchors, means + np.where(scores == 0, 0.0, scores * stddevs))
    found[..., 1] = stddevs[..., 0] * (found[..., 0] if frame.logs else 1.0)
    found[np.isnan(found[..., 0])] = np.nan
    present = ~np.isnan(values)
    found[present], found[present, 1] = values[present][:, np.newaxis], 0.0
    return found
