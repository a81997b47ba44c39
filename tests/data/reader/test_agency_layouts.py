"""Invented numbers in the shapes that statistics offices publish."""

# ruff: noqa: E501

import datetime as dt

import pytest

from tests.data.reader.helpers import check, read, workbook
from ucm_pymc.data.reader.read import read_series

A, B = [10.5, 11.5, 12.5], [20.25, 21.25, 22.25]

TEXT = {
    "codes beside labels, and the period twice": (
        """
        LOCATION,Country,SUBJECT,Subject,TIME,Period,Unit,PowerCode Code,Reference Period,Value,Flags
        DNK,Denmark,B1,Output,2019-Q4,Q4-2019,Krone,6,2015,10.5,
        DNK,Denmark,B1,Output,2020-Q1,Q1-2020,Krone,6,2015,11.5,
        DNK,Denmark,B1,Output,2020-Q2,Q2-2020,Krone,6,2015,12.5,Provisional value
        SWE,Sweden,B1,Output,2019-Q4,Q4-2019,Krona,6,2016,20.25,
        SWE,Sweden,B1,Output,2020-Q1,Q1-2020,Krona,6,2016,21.25,Estimated value
        SWE,Sweden,B1,Output,2020-Q2,Q2-2020,Krona,6,2016,22.25,Estimated value
        """,
        "2019Q4",
        {"Denmark": A, "Sweden": B},
    ),
    "numeric attributes around the value": (
        """
        REF_DATE,GEO,DGUID,Estimates,UOM,UOM_ID,SCALAR_ID,VECTOR,COORDINATE,VALUE,STATUS,DECIMALS
        2019-10,Canada,2016A0001,Exports,Dollars,81,6,v620,1.1,10.5,,1
        2019-10,Canada,2016A0001,Imports,Dollars,81,6,v621,1.2,20.25,,2
        2020-01,Canada,2016A0001,Exports,Dollars,81,6,v620,1.1,11.5,,1
        2020-01,Canada,2016A0001,Imports,Dollars,81,6,v621,1.2,21.25,E,2
        2020-04,Canada,2016A0001,Exports,Dollars,81,6,v620,1.1,12.5,,1
        2020-04,Canada,2016A0001,Imports,Dollars,81,6,v621,1.2,22.25,,2
        """,
        "2019Q4",
        {"Exports": A, "Imports": B},
    ),
    "one series with constant attributes": (
        """
        KEY,FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS,TITLE,UNIT_MULT,BREAKS
        MNA.Q.I8,Q,I8,2019-Q4,10.5,A,2,Gross domestic product,6,0
        MNA.Q.I8,Q,I8,2020-Q1,11.5,A,2,Gross domestic product,6,0
        MNA.Q.I8,Q,I8,2020-Q2,12.5,P,2,Gross domestic product,6,0
        """,
        "2019Q4",
        {"Gross domestic product": A},
    ),
    "a date and a quarter for the same period": (
        """
        "DATE","TIME PERIOD","Deflator (MNA.Q)"
        "2019-12-31","2019Q4","10.5"
        "2020-03-31","2020Q1","11.5"
        "2020-06-30","2020Q2","12.5"
        """,
        "2019Q4",
        {"Deflator (MNA.Q)": A},
    ),
    "metadata rows and worded flags": (
        """
        "";BBNZ1.Q.DE.A;BBNZ1.Q.DE.A_FLAGS
        "";Bruttoinlandsprodukt;
        Einheit;Mrd EUR;
        Dezimalstellen;1;
        Stand vom;23.05.2024 08:11:02 Uhr;
        2019-10;10,5;
        2020-01;11,5;Vorläufiger Wert
        2020-04;12,5;Vorläufiger Wert
        "";Bemerkung: ab 1991 Gesamtdeutschland.;
        """,
        "2019Q4",
        {"Bruttoinlandsprodukt": A},
    ),
    "a year written once beside its months": (
        """
        Tabelle: 61111-0002
        Verbraucherpreisindex: Deutschland, Monate;;;
        ;;Index;Veränderung
        ;;2020=100;in (%)
        2019;Dezember;10,5;+20,25
        2020;Januar;11,5;+21,25
        ;Februar;12,5;+22,25
        __________
        Stand: 01.03.2024 / 10:11:12
        """,
        "2019-12",
        {"Index": A, "Veränderung": B},
    ),
    "years over quarters, with labels written once": (
        """
        VGR des Bundes;;;;
        ;;2019;2020;
        ;;4. Quartal;1. Quartal;2. Quartal
        Originalwerte;BIP;10,5;11,5;12,5
        ;Konsum;20,25;21,25;22,25
        Bereinigt;BIP;1;2;3
        ;Konsum;4;5;...
        """,
        "2019Q4",
        {
            "Originalwerte; BIP": A,
            "Originalwerte; Konsum": B,
            "Bereinigt; BIP": [1, 2, 3],
            "Bereinigt; Konsum": [4, 5, None],
        },
    ),
    "the quarter far from the year": (
        """
        Statistik_Code;Zeit_Label;Zeit;1_Auspraegung_Label;2_Auspraegung_Code;2_Auspraegung_Label;BIP;BIP__q
        81000;Jahr;2019;Deutschland;QUART4;4. Quartal;10,5;e
        81000;Jahr;2020;Deutschland;QUART1;1. Quartal;11,5;e
        81000;Jahr;2020;Deutschland;QUART2;2. Quartal;12,5;p
        """,
        "2019Q4",
        {"BIP": A},
    ),
    "rows of flags between rows of values": (
        """
        Libellé;idBank;Dernière mise à jour;Période;2019-T4;2020-T1;2020-T2
        Produit intérieur brut;010565708;31/05/2024 07:30;;10.5;11.5;12.5
        Codes;;;;A;A;P
        Importations;010565709;30/04/2024 07:30;;20.25;21.25;22.25
        Codes;;;;A;SD;P
        """,
        "2019Q4",
        {"Produit intérieur brut": A, "Importations": B},
    ),
    "a year column after the periods": (
        """
        WEO Country Code\tISO\tCountry\tSubject Descriptor\tUnits\t2019\t2020\t2021\tEstimates Start After
        128\tDNK\tDenmark\tOutput\tKroner\t1,010.5\t1,011.5\tn/a\t2020
        144\tSWE\tSweden\tOutput\tKronor\t20.25\t--\t22.25\t2021

        International Monetary Fund, April 2024
        """,
        "2019",
        {"Denmark": [1010.5, 1011.5, None], "Sweden": [20.25, None, 22.25]},
    ),
    "years with their codes": (
        """
        Series Name,Series Code,Country Name,Country Code,2019 [YR2019],2020 [YR2020],2021 [YR2021]
        GDP,NY.GDP,Denmark,DNK,10.5,11.5,12.5
        GDP,NY.GDP,Namibia,NA,20.25,21.25,22.25
        GDP,NY.GDP,Nowhere,XXX,..,..,..
        ,,,,,,
        Last Updated: 05/30/2024,,,,,,
        """,
        "2019",
        {"Denmark": A, "Namibia": B},
    ),
    "contents before the period": (
        """
        "09190: Main aggregates, by contents and quarter"

        "aggregate";"2021-prices 2019K4";"2021-prices 2020K1";"2021-prices 2020K2";"Change 2019K4";"Change 2020K1";"Change 2020K2"
        "GDP";10.5;11.5;12.5;20.25;21.25;22.25
        """,
        "2019Q4",
        {"2021-prices": A, "Change": B},
    ),
    "contents after the period": (
        """
        "Transaction","2019Q4 Trend","2019Q4 Original","2020Q1* Trend","2020Q1* Original","2020Q2* Trend","2020Q2* Original"
        "GDP",10.5,20.25,11.5,21.25,12.5,22.25
        """,
        "2019Q4",
        {"Trend": A, "Original": B},
    ),
    "a period over several contents": (
        """
        ,2019Q4,,2020Q1,,2020Q2,
        ,Level,Change,Level,Change,Level,Change
        GDP,10.5,20.25,11.5,21.25,12.5,22.25
        """,
        "2019Q4",
        {"Level": A, "Change": B},
    ),
    "contents over repeated periods": (
        """
        ,Current prices,,,Fixed prices,,
        ,2019,2020,2021,2019,2020,2021
        GDP,10.5,11.5,12.5,20.25,21.25,22.25
        """,
        "2019",
        {"Current prices": A, "Fixed prices": B},
    ),
    "a row counter and padded values": (
        """
        "ID";"Perioden";"Bbp_1";"Invoer_2"
        "7";"2019KW04";"    10.5";"   20.25"
        "8";"2020KW01";"    11.5";"       ."
        "10";"2020KW02";"    12.5";"   22.25"
        """,
        "2019Q4",
        {"Bbp_1": A, "Invoer_2": [20.25, None, 22.25]},
    ),
    "period codes beside the year": (
        """
        series_id  \tyear\tperiod\t   value\tfootnote_codes
        LNS1  \t2019\tM12\t  10.5\t
        LNS1  \t2020\tM01\t  11.5\t1
        LNS1  \t2020\tM02\t  12.5\t
        LNS2  \t2019\tM12\t  20.25\t
        LNS2  \t2020\tM01\t  21.25\t
        LNS2  \t2020\tM02\t  22.25\tP
        """,
        "2019-12",
        {"LNS1": A, "LNS2": B},
    ),
    "a year, a period code and a label": (
        """
        Series ID,Year,Period,Label,Value
        PRS85,2019,Q04,2019 Qtr4,10.5
        PRS85,2020,Q01,2020 Qtr1,11.5
        PRS85,2020,Q02,2020 Qtr2,12.5(P)
        """,
        "2019Q4",
        {"PRS85": A},
    ),
    "lines indented under others": (
        """
        Line,,2019,2020,2020
        Line,,Q4,Q1,Q2
        1,Exports,1,2,3
        2,"  Goods",10.5,11.5,12.5
        3,Imports,4,5,6
        4,"  Goods",20.25,21.25,22.25
        ,Addenda:,,,
        5,Residual,---,---,7
        """,
        "2019Q4",
        {
            "Exports": [1, 2, 3],
            "Exports; Goods": A,
            "Imports": [4, 5, 6],
            "Imports; Goods": B,
            "Residual": [None, None, 7],
        },
    ),
    "a row of units under the periods": (
        """
        "Geography","Canada",,
        "Estimates","Q4 2019","Q1 2020","Q2 2020"
        ,"Dollars",,
        "Final consumption","1,610,500","1,611,500","1,412,500"

        Footnotes:
        "1","Revised in 2020."
        """,
        "2019Q4",
        {"Final consumption": [1610500, 1611500, 1412500]},
    ),
    "newest first, with points for thousands": (
        """
        Tipo de dato;Agregados;Periodo;Total
        Dato base;PIB;2020T2;251.187
        Dato base;PIB;2020T1;289.961
        Dato base;PIB;2019T4;325.160
        Variación;PIB;2020T2;-17,8
        Variación;PIB;2020T1;-5,4
        Variación;PIB;2019T4;0,4
        """,
        "2019Q4",
        {"Dato base": [325160, 289961, 251187], "Variación": [0.4, -5.4, -17.8]},
    ),
    "spans of months, with the year once": (
        """
        Real series,,
        ,GDP,Consumption
        2019/10-12.,10.5,20.25
        2020/ 1- 3.,11.5,21.25
        4- 6.,12.5,22.25
        """,
        "2019Q4",
        {"GDP": A, "Consumption": B},
    ),
    "columns parted by spaces": (
        """
        Title:      Real Gross Domestic Product, 2017 dollars
        Date Range: 2019-10-01 to 2020-04-01

        DATE         VALUE
        2019-10-01    10.5
        2020-01-01    11.5
        2020-04-01    12.5
        """,
        "2019Q4",
        {"VALUE": A},
    ),
    "dates of validity before the period": (
        """
        realtime_start,realtime_end,date,value
        2024-01-05,2024-01-05,2019-10-01,10.5
        2024-01-05,2024-01-05,2020-01-01,11.5
        2024-01-05,2024-01-05,2020-04-01,12.5
        """,
        "2019Q4",
        {"value": A},
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", TEXT)
def test_text(case):
    text, start, columns = TEXT[case]
    check(read(text), start, columns)


def test_months_across_and_years_down():
    months = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
    rows = [",".join(str(12 * y + m) for m in range(12)) for y in (0, 1)]
    text = (
        f"Series Id:,CUUR0\nSeries Title:,All items\nYears:,2019 to 2020\n\n"
        f"Year,{months},Annual,HALF1\n2019,{rows[0]},5.5,2.5\n2020,{rows[1]},17.5,14.5\n"
    )
    check(read(text, frequency="M"), "2019-01", {"All items": range(24)})
    assert read(text, frequency="Y").iloc[:, 0].tolist() == [5.5, 17.5]


def test_sheets_that_differ_in_their_metadata():
    def sheet(unit, values):
        return [
            ["Data extracted on 01/06/2024 10:00:00"],
            ["Last updated:", "29/05/2024 23:00"],
            ["Time frequency", None, "Quarterly"],
            ["Unit of measure", None, unit],
            [],
            ["TIME", "2019-Q4", None, "2020-Q1", None, "2020-Q2", None],
            ["GEO (Labels)"],
            ["Denmark", values[0], None, values[1], "b", values[2], "p"],
            ["Norway", 1, None, ":", None, 3, None],
            [],
            ["Special value"],
            [":", "not available"],
        ]

    book = workbook(Summary=[["Contents", 2]], Sheet1=sheet("Euro", A), Sheet2=sheet("Index", B))
    expected = {"Euro; Denmark": A, "Euro; Norway": [1, None, 3]}
    expected |= {"Index; Denmark": B, "Index; Norway": [1, None, 3]}
    check(read_series(book), "2019Q4", expected)


def test_index_sheet_and_dates_in_the_header():
    dates = [dt.datetime(2019, 12, 1), dt.datetime(2020, 3, 1), dt.datetime(2020, 6, 1)]
    index = [
        ["Data Item Description", "Series ID", "Series Start", "Series End", "No. Obs."],
        ["GDP ;", "A230X", dates[0], dates[2], 3],
        ["GDP ;", "A231X", dates[1], dates[2], 2],
    ]
    data = [
        [None, "GDP ;", "GDP ;"],
        ["Unit", "$ Millions", "$ Millions"],
        ["Series Type", "Trend", "Original"],
        ["Collection Month", 3, 3],
        ["Series Start", dates[0], dates[1]],
        ["No. Obs", 3, 2],
        ["Series ID", "A230X", "A231X"],
        *zip(dates, A, B, strict=True),
    ]
    frame = read_series(workbook(Index=index, Data1=data))
    check(frame, "2019Q4", {"Trend": A, "Original": B})


def test_annual_and_quarterly_tables_side_by_side():
    rows = [
        ["Current-dollar and real product"],
        ["Annual", None, None, None, "Quarterly"],
        [None, "Nominal", "Real", None, None, "Nominal", "Real"],
        [],
        [1929, 1.5, 2.5, None, "2019Q4", A[0], B[0]],
        [1930, 3.5, 4.5, None, "2020Q1", A[1], B[1]],
        [None, None, None, None, "2020Q2", A[2], B[2]],
    ]
    check(read_series(workbook(S=rows), frequency="Q"), "2019Q4", {"Nominal": A, "Real": B})
    annual = read_series(workbook(S=rows), frequency="Y")
    check(annual, "1929", {"Nominal": [1.5, 3.5], "Real": [2.5, 4.5]})
