"""Made-up values in the layouts that grid operators and weather offices publish.

Each file holds two hours from 2026-07-15 16:00 UTC.
"""

import pytest

NEW_YORK = {"timezone": "America/New_York"}

REQUESTS = {
    "a zone column and a row for each area": (
        '"Time Stamp","Time Zone","Name","PTID","Load"\n"07/15/2026 12:00:00","EDT","EAST",61757,1040\n'
        '"07/15/2026 12:00:00","EDT","WEST",61752,7\n"07/15/2026 13:00:00","EDT","EAST",61757,1060\n',
        {"where": {"Name": "EAST"}, "unit": "MW"},
    ),
    "UTC beside prevailing time": (
        "datetime_beginning_utc,datetime_beginning_ept,zone,mw,is_verified\n"
        "7/15/2026 4:00:00 PM,7/15/2026 12:00:00 PM,AE,1040,True\n"
        "7/15/2026 5:00:00 PM,7/15/2026 1:00:00 PM,AE,1060,True",
        {},
    ),
    "a record type on every line": (
        '"C","Hourly demand"\n"C","Report generated 07/16/2026 08:00:00 EDT"\n"H","Date","Hour Ending","Total Load"\n'
        '"H","Date","HE","MWh"\n"D","07/15/2026","13",1040\n"D","07/15/2026","14",1060\n"T","2 lines"',
        {"labels": "end", **NEW_YORK},
    ),
    "record types and versions": (
        "C,FILE,DEMAND,OPERATOR,PUBLIC,2026/07/16,04:30:00,0000000431\nI,DEMAND,ACTUAL,3,REGIONID,INTERVAL_DATETIME,"
        'DEMAND,LASTCHANGED\nD,DEMAND,ACTUAL,3,NSW1,"2026/07/16 03:00:00",1040,"2026/07/16 03:00:02"\n'
        'D,DEMAND,ACTUAL,3,NSW1,"2026/07/16 04:00:00",1060,"2026/07/16 04:00:03"\nC,"END OF REPORT",4',
        {"labels": "end", "timezone": "Etc/GMT-10", "unit": "MW", "column": "DEMAND"},
    ),
    "comments and numbered hours": (
        "\\\\Hourly Demand Report,,,\n\\\\Created at 2026-07-16 07:30:00,,,\nDate,Hour,Market Demand,Area Demand\n"
        "2026-07-15,12,1,1040\n2026-07-15,13,2,1060",
        {"labels": "end", "timezone": "Etc/GMT+5", "unit": "MW", "column": "Area Demand"},
    ),
    "French, with blank half hours": (
        "Périmètre\tDate\tHeures\tConsommation\tPrévision J\nFrance\t2026-07-15\t18:00\t1040\t5\t\n"
        "France\t2026-07-15\t18:30\t\t5\t\nFrance\t2026-07-15\t19:00\t1060\t5\t\nFrance\t2026-07-15\t19:30\tND\t5\t\n"
        "France\t2026-07-15\t20:00\t1\t5\t\nDonnées provisoires".encode("cp1252"),
        {"timezone": "Europe/Paris", "unit": "MW", "column": "consommation", "labels": "instant"},
    ),
    "quoted thousands and the end of the hour": (
        '"Authority","Data Date","Hour Number","Local Time at End of Hour","UTC Time at End of Hour","Demand (MW)"\n'
        'A,07/15/2026,13,07/15/2026 1:00:00 PM,07/15/2026 5:00:00 PM,"1,040"\n'
        'A,07/15/2026,14,07/15/2026 2:00:00 PM,07/15/2026 6:00:00 PM,"1,060"\n'
        "B,07/15/2026,13,07/15/2026 1:00:00 PM,07/15/2026 5:00:00 PM,640",
        {"labels": "end", "where": {"Authority": "A"}},
    ),
    "both ends, in no order": (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,MW\n"
        "2026-07-15T17:00:00-00:00,2026-07-15T18:00:00-00:00,2026-07-15,11,1060\n"
        "2026-07-15T16:00:00-00:00,2026-07-15T17:00:00-00:00,2026-07-15,10,1040",
        {},
    ),
    "a meter's export": (
        "Name,A CUSTOMER\nAccount Number,1234567\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST\n"
        "Electric,2026-07-15,12:00,12:59,1040,MWh,$3.10\nElectric,2026-07-15,13:00,13:59,1060,MWh,$3.20",
        NEW_YORK,
    ),
    "a reply with units beside the values": (
        '{"response": {"total": "2", "data": [{"period": "2026-07-15T18", "value": "1060", "value-units": '
        '"megawatthours"}, {"period": "2026-07-15T17", "value": "1040", "value-units": "megawatthours"}]}, '
        '"request": {"params": {"data": ["value"]}}}',
        {"labels": "end", "timezone": "UTC"},
    ),
    "a date and two clock columns": (
        "Datum;Anfang;Ende;Netzlast [MWh]\n15.07.2026;18:00;19:00;1.040\n15.07.2026;19:00;20:00;1.060,00",
        {"timezone": "Europe/Berlin"},
    ),
    "a column for each day": (
        "Time,2026-07-14,2026-07-15\n16:00,1,1040\n17:00,2,1060",
        {"unit": "MW", "timezone": "UTC"},
    ),
    "one day's column as a test signal": (
        ",2020-01-01,2020-01-02\n0:00:00,1,1040\n1:00:00,2,1060",
        {"unit": "MW", "column": "2020-01-02", "elapsed_unit": "hours"},
    ),
    "a profile with the hours across": (
        f"Series,Unit,{','.join(f'HE{hour}' for hour in range(1, 25))}\nLoad,MW,{'1,' * 12}1040,1060{',1' * 10}",
        {"labels": "end"},
    ),
    "a row of half hours for each day": (
        f"Date,{','.join(map(str, range(1, 49)))}\n2026-07-15,{'1,' * 24}1040,1040,1060,1060{',1' * 20}",
        {"unit": "MW", **NEW_YORK},
    ),
    "transposed, with a column of units": ("name,unit,2026-07-15T16:00Z,2026-07-15T17:00Z\nload,GW,1.04,1.06", {}),
    "AM and PM in lower case between spaces": (
        "Date Time MW\n07/15/2026 12:00 pm 1040\n07/15/2026 1:00 pm 1060",
        NEW_YORK,
    ),
    "a data frame, split": ('{"columns":["mw"],"index":[1784131200000,1784134800000],"data":[[1040],[1060]]}', {}),
    "a data frame, by column": ('{"mw":{"1784131200000":1040,"1784134800000":1060}}', {}),
    "a data frame with its schema": (
        '{"schema":{"fields":[{"name":"t"},{"name":"mw"}]},"data":[{"t":1784131200,"mw":1040},{"t":1784134800,"mw":1060}]}',
        {},
    ),
    "a profile whose power is named like a date": ("time,Day (MW)\n12:00,1040\n13:00,1060", {}),
    "UTC joined to a word": (
        "HourUTC;HourDK;GrossConsumptionMWh\n2026-07-15 17:00;2026-07-15 19:00;1060,0\n"
        "2026-07-15 16:00;2026-07-15 18:00;1040,0",
        {},
    ),
}

UTC = {"timezone": "UTC"}
WEATHER = {
    "packed digits and padding": (
        "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor\n   44;2026071516;  3;   1.2;  50.0;eor\n"
        "   44;2026071517;  3;  -3.5;-999;eor",
        {"column": "TT_TU", "unit": "C", **UTC},
    ),
    "tenths with a quality code": (
        '"STATION","DATE","WND","TMP","DEW"\n"1","2026-07-15T16:00:00","1,N,0021,1","+0012,5","-0050,5"\n'
        '"1","2026-07-15T17:00:00","1,N,0021,1","-0035,1","+9999,9"\n"1","2026-07-15T18:00:00","","+9999,9",""',
        UTC,
    ),
    "a full time beside its parts": (
        '"Station","Date/Time (LST)","Year","Month","Day","Time (LST)","Temp (°C)","Temp Flag","Dew Point Temp (°C)"\n'
        '"X","2026-07-15 11:00","2026","07","15","11:00","1.2","","-9"\n'
        '"X","2026-07-15 12:00","2026","07","15","12:00","-3.5","","-9"',
        {"timezone": "Etc/GMT+5"},
    ),
    "a block of remarks": (
        "-BEGIN HEADER-\nDates (month/day/year): 07/15/2026 through 07/15/2026 in UTC\nLocation: Latitude  29.65   "
        "Longitude -82.32\nT2M     Temperature at 2 Meters (C)\n-END HEADER-\nYEAR,MO,DY,HR,T2M\n"
        "2026,7,15,16,1.2\n2026,7,15,17,-3.5",
        UTC,
    ),
    "a legend below": (
        "Latitude (decimal degrees): 45.000\nmonth,year\n1,2018\n2,2007\ntime(UTC),T2m,RH\n20260715:1600,1.2,50\n"
        "20260715:1700,-3.5,50\n20260715:1800,-3,50\n\nT2m: 2-m air temperature (degree Celsius)",
        {"unit": "C"},
    ),
    "a logger's four header rows": (
        '"TOA5","Roof","CR1000","1234"\n"TIMESTAMP","RECORD","AirTC_Avg","RH"\n"TS","RN","Deg C","%"\n'
        '"","","Avg","Smp"\n'
        '"2026-07-15 16:00:00",1,1.2,50\n"2026-07-15 17:00:00",2,-3.5,"NAN"',
        {"column": "AirTC_Avg", **UTC},
    ),
    "tenths by the heading": ("time,temp (0.1 °C)\n2026-07-15T16:00Z,12\n2026-07-15T17:00Z,-35", {}),
    "tenths by the legend": (
        "# T : in 0.1 degrees Celsius\n# STN,YYYYMMDD,HH,T\n260,20260715,16,12\n260,20260715,17,-35",
        {"column": "T", "unit": "C", **UTC},
    ),
    "a date in digits and an hour": (
        "# STN,YYYYMMDD,   HH,    T\n  260,20260715,   16,  1.2\n  260,20260715,   17, -3.5",
        {"column": "T", "unit": "C", **UTC},
    ),
}


@pytest.mark.parametrize("layout", REQUESTS)
def test_requests(request_from, layout):
    content, keys = REQUESTS[layout]
    request = request_from(content, fleet__count=400_000, **keys)
    assert request.power == pytest.approx([1040, 1060])
    assert [warning for warning in request.warnings if "gaps filled" not in warning] == []


@pytest.mark.parametrize("layout", WEATHER)
def test_weather(weather_from, layout):
    content, keys = WEATHER[layout]
    forecast = weather_from(content, **keys)
    assert (forecast.temperature, forecast.warnings) == (pytest.approx([1.2, -3.5]), ())
