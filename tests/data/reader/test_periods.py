import pandas as pd
import pytest

from tests.data.reader.helpers import check, read

ROMAN = ["I", "II", "III", "IV"]


def column(labels, **options):
    return read("when;x\n" + "".join(f"{x};{i}\n" for i, x in enumerate(labels)), **options)


@pytest.mark.parametrize(
    "form",
    [
        "{y}Q{q}",
        "{y}-q{q}",
        "{y} K{q}",
        "{y}:Q{q}",
        "{y}:{q}",
        "{y}-T{q}",
        "Q{q} {y}",
        "T{q}-{y}",
        "{q}Q{y}",
        "{q}Q{yy}",
        "Q{q} '{yy}",
        "{yy}Q{q}",
        "{y}KW0{q}",
        "{q}. Quartal {y}",
        "{q}.Vj. {y}",
        "{q}º trimestre {y}",
        "{y} {q}e kwartaal*",
        "{r} kw. {y}",
        "{y}-{r}",
        "{y}/0{q}",
        "{y}.{q}",
        "{y}{q}",
        "{y}Q{q} (p)",
        "{y} Q{q} [r]",
        "{y}年第{q}季度",
        "{d}",
        "{d:.3f}",
        "{mid}",
        "{s:%Y-%m-%d}",
        "{e:%Y-%m-%d}",
        "{s:%d/%m/%Y}",
        "{s:%m/%d/%Y}",
        "{e:%d.%m.%Y}",
        "{e:%m/%d/%y}",
        "{s:%d/%m/%y}",
        "{s:%y-%m-%d}",
        "{s:%Y%m%d}",
        "{e:%b-%y}",
        "{e:%d %b %y}",
        "{s:%d%b%Y}",
        "{s:%B %d, %Y}",
        "{s:%Y-%m}",
        "{e:%Y.%m}",
        "{s:%Y-%m-%dT00:00:00Z}",
        "{s:%b}-{e:%b %Y}",
        "{e:%Y-%m-%d 23:59:59}",
        "{e:%b} Qtr {y}",
        "{s:%A, %d %B %Y}",
    ],
)
def test_quarters(form):
    labels = [
        form.format(
            y=p.year,
            yy=f"{p.year % 100:02}",
            q=p.quarter,
            r=ROMAN[p.quarter - 1],
            d=p.year + (p.quarter - 1) / 4,
            mid=p.year + (p.quarter - 0.5) / 4,
            s=p.start_time,
            e=p.end_time,
        )
        for p in pd.period_range("1998Q3", periods=14, freq="Q")
    ]
    check(column(labels), "1998Q3", {"x": range(14)})


@pytest.mark.parametrize(
    "form",
    [
        "{s:%YM%m}",
        "{y}m{m}",
        "{s:%Y %b}",
        "{s:%Y%b}",
        "{s:%B %Y}",
        "{s:%b-%y}",
        "{s:%m/%Y}",
        "{s:%m.%Y}",
        "{s:%Y%m}",
        "{s:%YMM%m}",
        "{y}年{m}月",
        "{d:.4f}",
        "{d:.2f}",
        "{s:%Y.%m}",
        "{y}.{m}",
        "{short}",
        "{s:%d/%m/%Y}",
        "{m}/1/{y}",
        "{french} {y}",
    ],
)
def test_months(form):
    french = [
        "janv.",
        "févr.",
        "mars",
        "avr.",
        "mai",
        "juin",
        "juil.",
        "août",
        "sept.",
        "oct.",
        "nov.",
        "déc.",
    ]
    labels = [
        form.format(
            y=p.year,
            m=p.month,
            s=p.start_time,
            d=p.year + (p.month - 1) / 12,
            short=round(p.year + p.month / 100, 2),
            french=french[p.month - 1],
        )
        for p in pd.period_range("1999-08", periods=20, freq="M")
    ]
    check(column(labels), "1999-08", {"x": range(20)})


@pytest.mark.parametrize(
    "form",
    ["{y}", "{y}.0", "{y}*", "{y}p", "FY{y}", "{y}JJ00", "{y}-12-31", "01/07/{y}", "{y}/{n:02}"],
)
def test_years(form):
    labels = [form.format(y=y, n=(y + 1) % 100) for y in range(2001, 2006)]
    check(column(labels), "2001", {"x": range(5)})


def test_two_digit_years_run_on_across_the_century():
    labels = [f"Dec-{year % 100:02}" for year in range(1947, 2035)]
    check(column(labels), "1947", {"x": range(88)})


def test_days_and_weeks():
    check(
        column(["2021-01-07", "2021-01-08", "2021-01-11"]),
        "2021-01-07",
        {"x": [0, 1, None, None, 2]},
    )
    fridays = pd.date_range("2021-01-01", periods=8, freq="7D")
    assert column(fridays.strftime("%Y-%m-%d")).index.equals(fridays.to_period("W"))


def test_day_or_month_first_is_asked_when_both_make_sense():
    labels = ["01/02/2020", "01/03/2020", "01/04/2020"]
    with pytest.raises(ValueError, match="dayfirst=True or dayfirst=False"):
        column(labels)
    check(column(labels, dayfirst=True), "2020-02", {"x": range(3)})
    check(column(labels, dayfirst=False), "2020-01-02", {"x": range(3)})
    with pytest.raises(ValueError, match="impossible with dayfirst=False"):
        column(["31/03/2020", "30/06/2020"], dayfirst=False)


@pytest.mark.parametrize("stray", ["2001-05-01", "2001-04-15"])
def test_a_stray_date_does_not_change_the_frequency(stray):
    labels = list(pd.date_range("2000-01-01", periods=12, freq="QS").strftime("%Y-%m-%d"))
    with pytest.raises(ValueError, match="are not a year, a quarter"):
        column([*labels, stray])


def test_quarterly_series_on_monthly_dates():
    months = pd.period_range("2000-01", periods=24, freq="M")
    rows = [f"{p}-01,{i},{'' if i % 3 else i // 3}" for i, p in enumerate(months)]
    text = "\n".join(["date,jobs,gdp", *rows])
    with pytest.raises(ValueError, match="frequency='Q' or frequency='M'"):
        read(text)
    check(read(text, frequency="quarterly"), "2000Q1", {"gdp": range(8)})
    check(read(text, frequency="M"), "2000-01", {"jobs": range(24)})
    with pytest.raises(ValueError, match="no annual ones"):
        read(text, frequency="Y")


def test_spreadsheet_day_counts_are_read_with_a_warning():
    with pytest.warns(UserWarning, match="36526 is 2000-01-01"):
        check(column([36526, 36617, 36708, 36800]), "2000Q1", {"x": range(4)})


def test_day_counts_are_not_mistaken_for_years_with_a_quarter():
    counts = (pd.date_range("1947-01-01", periods=13, freq="QS") - pd.Timestamp("1899-12-30")).days
    with pytest.warns(UserWarning, match="day counts"):
        check(read("date,x\n" + "".join(f"{n},1\n" for n in counts)), "1947Q1", {"x": [1] * 13})


def test_swapped_days_and_months_are_not_a_daily_series():
    with pytest.raises(ValueError, match="swapped"):
        column([f"{year}-01-{day:02}" for year in (2001, 2002) for day in (1, 4, 7, 10)])
