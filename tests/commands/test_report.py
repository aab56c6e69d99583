"""The HTML page of `report`."""

from pathlib import Path

import pytest
from support import PENDULUM


@pytest.mark.slow
def test_the_report_is_self_contained(cli):
    cli("report", PENDULUM, "--set", "m_c=20")
    page = Path("outputs/pendulum/report.html").read_text()
    assert page.count("<img") == page.count('src="data:image/png') == 7
    assert "http:" not in page
    assert all(
        words in page for words in ("Certificate", "Price of anarchy", "m_c: 10", "<td>m_c</td><td>20</td>")
    )
