"""A first id in letters, above ids in digits, is no second line of the header."""

import pytest

import poolwise as pw


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("sample\nCTRL\n1\n2\n3\n", "CTRL"),
        ("sample,owner\nA1,Ann\n1,Bo\n2,Cy\n3,Di\n", "A1"),
        ("Sample ID;Class\nX-17;5b\n0002;5b\n0003;5b\n0004;5b\n", "X-17"),
        ("Sample\nID\n1\n2\n3\n4\n", "1"),
    ],
)
def test_no_sample_is_lost_to_the_header(tmp_path, text, first):
    (tmp_path / "tubes.csv").write_text(text, encoding="utf-8")
    samples = pw.pool(tmp_path / "tubes.csv", pool_size=2).layout["sample"]
    assert (len(samples), samples.iloc[0]) == (4, first)
