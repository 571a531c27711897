from dataclasses import replace

import numpy as np

import repjax as rj


def test_complete_data_is_said_to_be_complete(cohort):
    figure = rj.report.plot_missing(replace(cohort, x=np.nan_to_num(cohort.x)))
    assert [[text.get_text() for text in axes.texts] for axes in figure.axes[:2]] == [
        ["none is missing"],
        [],
    ]


def test_nearly_equal_cells_get_nearly_equal_colours():
    grid, y = rj.Grid(2, (1, 2), 1), np.ones((100, 1))
    scores = np.ones((*grid.shape, 100, 1))
    scores[0, 0, 0, 0] = -1
    protocols = dict.fromkeys(["observed", "recursive", "forecast"], scores)
    sweep = rj.SweepResult(
        protocols, np.ones((*grid.shape, 2), bool), np.arange(100) % 2, y, grid, "rep"
    )
    (image,) = rj.report.plot_grid(sweep).axes[0].images
    assert 0 < np.ptp(image.norm(image.get_array())) < 0.05
