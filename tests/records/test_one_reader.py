"""`life_data` and `WarrantyClaims` accept the same sales and claims, and read them alike."""

import io

import pandas as pd
import pytest

from wsurv import DataError, DataWarning, WeibullAFT, life_data, reporting_delay
from wsurv.models.claims.reading.join import read_records

KEYWORDS = {"unit": "serial", "start": "sold", "failed_at": "failed_on"}
SOLD = ["2020-01-01", "2020-01-02", "2021-03-01"]
CLAIMS = {"serial": ["b"], "failed_on": ["2020-02-01"]}


def both(sales, claims, until="2024-12-31", **keywords):
    """The two readings. A text stands for a file."""
    keywords = KEYWORDS | keywords | {"observed_until": until}
    opened = [io.StringIO(sales) if isinstance(sales, str) else sales for _ in range(2)]
    columns = keywords.pop("columns", ())
    lives = life_data(opened[0], claims, **keywords)
    return lives, read_records(opened[1], claims, columns=columns, **keywords)


# 2020 is a leap year, so 24 months from March 2021 are a day shorter.
@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("terms", "days"),
    [
        (["731", "731", "365"], [731, 731, 365]),
        ([731, 731, "24 months"], [731, 731, 730]),
        (["731", "24 months", "2 years"], [731, 731, 730]),
        ([731.0, 90, 400], [731, 90, 400]),
    ],
)
def test_a_column_of_warranties(terms, days, as_file):
    sales = pd.DataFrame({"serial": list("abc"), "sold": SOLD, "cover": terms})
    lives, records = both(sales.to_csv(index=False) if as_file else sales, CLAIMS, warranty="cover")
    assert lives["life"].tolist() == [days[0], 30, days[2]]
    assert records.units.term.tolist() == days


@pytest.mark.parametrize("term", ["lifetime", None, "0", -5])
@pytest.mark.parametrize("reader", [life_data, read_records])
def test_a_bad_warranty_spoils_only_its_row(reader, term):
    sales = pd.DataFrame({"serial": list("abc"), "sold": SOLD, "cover": [731, "24 months", term]})
    with pytest.raises(DataError, match=r"1 row cannot.*\n- sales, row 2 .*'cover' is not days"):
        reader(sales, CLAIMS, **KEYWORDS, observed_until="2024-12-31", warranty="cover")


def test_a_forecast_knows_a_mixed_column_of_warranties():
    def forecast(terms):
        sales = {"serial": list("abc"), "sold": SOLD, "cover": terms}
        lives = life_data(sales, CLAIMS, **KEYWORDS, observed_until="2021-06-30", warranty="cover")
        model = WeibullAFT.from_formula("life ~ 1", lives, status="failed", fixed_shape=1)
        return model.fit().forecast([2000])["expected"].item()

    assert forecast(["731", 731, "24 months"]) == forecast([731, 731, 730])


@pytest.mark.parametrize(
    ("made", "claimed", "counts"),
    [
        (["Jan-20", "Feb-20"], "2020-02-15", ["1,200.0", "90"]),
        ([43831, 43862], "2020-02", [1200, 90]),  # a spreadsheet's 1 January and 1 February
    ],
)
def test_batches_by_month(made, claimed, counts):
    sales = {"month": made, "sold": ["2020-01-20", "2020-02-20"], "n": counts}
    claims = {"month": [claimed], "failed_on": ["2020-03-01"]}
    lives, records = both(sales, claims, unit="month", count="n")
    assert lives[["count", "failed"]].to_numpy().tolist() == [[1200, 0], [1, 1], [89, 0]]
    assert records.units.count.tolist() == [1200, 90]
    assert records.claims.group.tolist() == [1]


def test_batches_that_another_column_tells_apart():
    sales = {"lot": ["L1", "L1"], "plant": ["x", "y"], "sold": SOLD[:2], "n": [5, 7]}
    claims = {"lot": ["L1"], "plant": ["y"], "failed_on": ["2020-02-01"]}
    lives, records = both(sales, claims, unit="lot", count="n", columns=["plant"])
    assert lives.query("failed == 1")[["plant", "life"]].to_numpy().tolist() == [["y", 30]]
    assert records.claims.group.tolist() == [1]


def test_a_month_as_the_last_day():
    lives, records = both({"serial": list("abc"), "sold": SOLD}, CLAIMS, pd.Period("2021-03"))
    assert lives["life"].iloc[-1] == 30
    assert records.until == (pd.Timestamp("2021-03-31") - pd.Timestamp(0)).days


@pytest.mark.parametrize(("reader", "keyword"), [(life_data, "mode"), (read_records, "part")])
@pytest.mark.parametrize(
    ("labels", "said"),
    [(["fan", "Fan."], "spellings"), (["f1", "\uff461"], "spellings"), ([7, "7"], "both")],
)
def test_two_spellings_of_a_part(reader, keyword, labels, said):
    sales = {"serial": list("abc"), "sold": SOLD}
    claims = {"serial": ["a", "b"], "failed_on": ["2020-02-01"] * 2, "what": labels}
    with pytest.warns(DataWarning, match=said):
        reader(sales, claims, **KEYWORDS, observed_until="2021-12-31", **{keyword: "what"})


class TestSlips:
    """The message blames the keyword or the column at fault, and not the sound rows."""

    SALES = pd.DataFrame({"serial": list("abc"), "sold": SOLD, "cover": [12, 24, 36]})
    LATER = pd.DataFrame({"serial": ["a", "b"], "failed_on": "2020-09-01"})

    def read(self, reader, sales=SALES, **keywords):
        return reader(sales, self.LATER, **KEYWORDS | {"observed_until": "2024-12-31"} | keywords)

    @pytest.mark.parametrize(
        ("warranty", "said"),
        [("cover", r"'cover' are read as days.*\+ ' months'"), (24, "days. .* pass '24 months'")],
    )
    def test_months_taken_for_days(self, warranty, said):
        with pytest.raises(DataError, match=said) as caught:
            self.read(read_records, warranty=warranty)
        assert "goodwill" not in str(caught.value)
        with pytest.warns(DataWarning, match=said):
            self.read(life_data, warranty=warranty)

    @pytest.mark.parametrize("reader", [life_data, read_records])
    @pytest.mark.parametrize("name", ["warranty_months", "Cover (years)"])
    def test_a_name_that_says_months(self, reader, name):
        sales = self.SALES.rename(columns={"cover": name})
        with pytest.raises(DataError, match="not in days"):
            self.read(reader, sales, warranty=name)
        self.read(
            reader, sales.assign(**{name: sales[name].astype(str) + " months"}), warranty=name
        )

    @pytest.mark.parametrize("reader", [life_data, read_records])
    @pytest.mark.parametrize(
        ("warranty", "said"),
        [
            ("9999 months", "past the limit of 100 years.*np.inf"),
            (pd.DateOffset(years=9999), "past the limit"),
            ("lifetime", "not a term of cover"),
            ("0 days", "not a day or more"),
        ],
    )
    def test_a_term_that_cannot_be(self, reader, warranty, said):
        with pytest.raises(DataError, match=said):
            self.read(reader, warranty=warranty)

    @pytest.mark.parametrize("day", ["2204-12-31", "2004-12-31", "9999-12-31"])
    def test_a_mistyped_last_day(self, day):
        with pytest.raises(
            DataError, match=f"^observed_until is {day}, .*2020-01-01 to 2021-03-01"
        ):
            self.read(read_records, observed_until=day)
        with pytest.raises(DataError, match=f"^observed_until is {day}"):
            reporting_delay(self.SALES, failed_at="sold", reported_at="sold", observed_until=day)

    def test_a_last_day_before_every_life(self):
        with pytest.raises(DataError, match="^observed_until is 2004-12-31"):
            self.read(life_data, observed_until="2004-12-31")
