"""The wording of the refusals of `export`: each names its true cause and what to try."""

import pytest
from support import game, write

from diffgame_cli import limits

PLAIN = game(-1, [1], [1], [1])
CONSTRAINED = {
    "system": {"time": "discrete", "A": 0.5, "B": 1, "limits": {"u1": 1}},
    "objectives": [{"Q": 1, "R": 1}],
    "constraints": {"lookahead": 10},
}
SINGLE = ["--precision", "single"]

# The spec, the flags, the most numbers that a header may hold if that is lowered, and the words.
EXPORTS = [
    (PLAIN | {"update": {"period": 1}}, [], None, "fixed in advance"),
    (PLAIN | {"simulation": {"target": [1e39]}}, SINGLE, None, "does not fit single precision"),
    (PLAIN, [*SINGLE, "--type", "mat"], None, "for the C header"),
    (PLAIN, [], 0, "Reduce the model"),
    (CONSTRAINED | {"horizon": 20}, [], None, "give its steps as constraints.lookahead"),
    (CONSTRAINED, SINGLE, None, "Use --precision double"),
    (CONSTRAINED, [], 50, "shorter constraints.lookahead"),
]


@pytest.mark.parametrize("row", EXPORTS, ids=[row[-1] for row in EXPORTS])
def test_what_cannot_be_exported(cli, monkeypatch, row):
    spec, flags, most_numbers, words = row
    if most_numbers is not None:
        monkeypatch.setattr(limits, "HEADER_VALUES", most_numbers)
    done = cli("export", write("s.yaml", spec), *flags)
    assert done.code == 2
    assert words in done.err
