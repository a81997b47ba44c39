import csv

import pandas as pd
import pytest

from ucm_pymc.data.reader.read import read_series

pytestmark = pytest.mark.filterwarnings("error")

# The reference list describes these two in its own words.
NAMES = {
    "B.1*g Bruttonationalprodukt, BNP in chained 2010 prices": (
        "B.1*g Bruttonationalprodukt, BNP; 2010-priser, kædede værdier, (mia. kr.)"
    ),
    "euro area output gap": "Zone euro (17 pays); Output gap as a percentage of potential GDP",
}


def test_downloads(shared_data):
    folder = shared_data / "downloads"
    rows = list(csv.DictReader((folder / "expected.csv").read_text("utf-8").splitlines()))
    assert rows
    for row in rows:
        several = sum(other["file"] == row["file"] for other in rows) > 1
        frame = read_series(folder / row["file"], frequency=row["frequency"] if several else None)
        name = NAMES.get(row["series"], row["series"])
        series = (frame.squeeze(axis=1) if name == "the only series" else frame[name]).dropna()
        found = (str(series.index[0]), str(series.index[-1]), len(series))
        assert found == (row["first"], row["last"], int(row["count"])), row
        ends = [float(row["first_value"]), float(row["last_value"])]
        assert series.iloc[[0, -1]].tolist() == pytest.approx(ends, rel=1e-12, abs=1e-6), row


def test_plain_files_agree_with_pandas(shared_data):
    paths = [path for path in shared_data.glob("*.csv") if path.name != "nber_dates.csv"]
    assert paths
    for path in paths:
        expected = pd.read_csv(path, index_col=0).astype(float)
        frame = read_series(path)
        assert list(frame.index.astype(str)) == list(expected.index.astype(str))
        pd.testing.assert_frame_equal(frame.set_axis(expected.index), expected, rtol=1e-14, atol=0)
