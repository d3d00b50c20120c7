"""The papers' tables are reproduced."""

import pytest

from tools.tables import topics


@pytest.mark.parametrize("topic", topics().values(), ids=topics())
def test_table(topic):
    rows = list(topic.rows())
    assert rows
    assert [row for row in rows if not row[2] <= row[3]] == []
