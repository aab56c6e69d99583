import numpy as np
import pytest
from scipy import stats
from support import fails

from diffgame_cli.sweeps.points import combine, parse_axis


def drawn(sample, **texts):
    points = combine(None, {name: parse_axis(name, text) for name, text in texts.items()}, sample, 7)
    return np.array([points[number] for number in range(len(points))]).T


def test_each_stratum_has_one_point_and_ranges_keep_their_points():
    normal, even = drawn(50, a="normal:5:2", b="lin:0:1")
    shares = stats.qmc.LatinHypercube(2, rng=7).random(50).T
    assert sorted((50 * stats.norm(5, 2).cdf(normal)).astype(int)) == list(range(50))
    assert normal == pytest.approx(stats.norm(5, 2).ppf(shares[0]))
    assert (even == shares[1]).all()


@pytest.mark.parametrize(
    ("text", "sample", "where"),
    [
        ("normal:1:0", 5, ["", "normal:1:0", "a", "0"]),
        ("normal:1:2:3", 5, ["", "normal:1:2:3", "a"]),
        ("normal:1:2", None, ["--sample", "a"]),
    ],
)
def test_mistakes(text, sample, where):
    with fails("invalid", *where):
        drawn(sample, a=text)
