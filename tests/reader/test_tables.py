"""Formats, layouts, numbers and units."""

import gzip
import io
import json
import tomllib
import zipfile
from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest
import xarray as xr

from tclcore import user_files
from tclcore.errors import InputError
from tclcore.reader.tables import table

A, B = "2026-07-15T16:00Z", "2026-07-15T17:00Z"
PLAIN = f"time,power (MW)\n{A},40.5\n{B},60\n"


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def zipped(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in names:
            archive.writestr(name, PLAIN)
    return content.getvalue()


SAME = {
    "gzip": gzip.compress(PLAIN.encode()),
    "zip": zipped("request.csv"),
    "utf-16 with no mark": PLAIN.encode("utf-16-be"),
    "declared separator": f"sep=|\ntime|power (MW)\n{A}|40.5\n{B}|60",
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "metadata above": f"Site,North\nMade,2026-07-01\nLatitude,29.6\n\n{PLAIN}",
    "metadata that looks like a row": f"Area,North\n2026-07-01 09:00Z,7\n{PLAIN}",
    "a date as the title": f"2026-07-15\n{PLAIN}",
    "unit above the table": f"Unit: kW\ntime,power\n{A},40500\n{B},60000",
    "unit row above the names": f"UTC,MW\ntime,power\n{A},40.5\n{B},60",
    "unit row below": f"time,power\n,[kW]\n{A},40500\n{B},60000",
    "unit in the cells": f"time,power\n{A},40.5 MW\n{B},60MW",
    "unit in a column": f"time,value,unit\n{A},40.5,MW\n{B},60,MW",
    "unit in the name": f"Time,LoadKW\n{A},40500\n{B},60000",
    "price beside it": f"time,LMP ($/MWh),Load (MW)\n{A},31,40.5\n{B},35,60",
    "degrees beside it": f"time,setpoint (C),power (MW)\n{A},21,40.5\n{B},22,60",
    "row numbers": f",time,power_mw\n0,{A},40.5\n1,{B},60",
    "total and notes below": f"{PLAIN}Total,100.5\nSource: the control room\n",
    "header repeated": f"time,power (MW)\n{A},40.5\ntime,power (MW)\n{B},60",
    "a column that repeats its own name": f"time,power (MW),ok\n{A},40.5,ok\n{B},60,ok",
    "the same row twice": f"{PLAIN}{B},60\n",
    "lined up": "Report\n\ntime                  power (MW)\n-----------------  ---\n"
    "2026-07-15 16:00Z     40.5\n2026-07-15 17:00Z       60",
    "single spaces": "date time power (MW)\n2026-07-15 16:00Z 40,5\n2026-07-15 17:00Z 60",
    "single spaces, one time": "time power (MW)\n2026-07-15 16:00Z 40.5\n2026-07-15 17:00Z 60",
    "bars": f"| time | power (MW) |\n|---|---|\n| {A} | 40.5 |\n| {B} | 60 |",
    "transposed": f"Title\nseries,{A},{B}\npower (MW),40.5,60\nprice,1,2",
    "records": json.dumps([{"time": A, "power_mw": 40.5}, {"time": B, "power_mw": 60}]),
    "nested records": json.dumps(
        {"unit": "MW", "response": {"data": [{"at": A, "load": {"value": "40.5"}}, {"at": B, "load": {"value": 60}}]}}
    ),
    "arrays": json.dumps({"time": [A, B], "MW": [40.5, 60]}),
    "rows": json.dumps([["time", "MW"], [A, 40.5], [B, 60]]),
    "mapping": json.dumps({"units": "MW", "values": {A: 40.5, B: 60}}),
    "columns by row number": pd.DataFrame({"time": [A, B], "MW": [40.5, 60]}).to_json(),
    "a comment among the rows": f"time,MW\n{A},40.5\n# revised, 2\n{B},60",
    "hundreds of empty columns": PLAIN.replace("\n", "," * 600 + "\n"),
    "json lines": f'{{"time": "{A}", "mw": 40.5}}\n{{"time": "{B}", "mw": 60}}\n',
    "workbook": workbook(notes=[["About"]], data=[["Title"], [], ["time", "MW"], [A, 40.5], [B, "60"]]),
    "workbook's own dates": workbook(
        data=[
            ["Date", "Time (UTC)", "MW"],
            [datetime.fromisoformat("2026-07-15"), time(16), 40.5],
            [None, time(17), 60],
        ]
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_an_ordinary_file_reads_as_the_clean_one(request_from, form):
    request = request_from(SAME[form])
    assert request.power == pytest.approx([40.5, 60])
    assert not request.warnings


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("1.234,5", "7"), (1234.5, 7)),
        (("1,234.5", "7"), (1234.5, 7)),
        (("1 234,5", "1'234.5"), (1234.5, 1234.5)),
        (("1\u202f234", "1,5"), (1234, 1.5)),
        (("1.234", "1.234,5"), (1234, 1234.5)),
        (("1,234", "0,125"), (1.234, 0.125)),
        (("1,012", "987"), (1012, 987)),
        (("−4.5", "(4.5)"), (-4.5, -4.5)),
        (("4.5-", "+1.5E+01"), (-4.5, 15)),
        (('="12"', "１２.５"), (12, 12.5)),
        (("12345.678901", "12345.678"), (12345.678901, 12345.678)),
    ],
)
def test_numbers(request_from, cells, expected):
    assert request_from(f"time;MW\n{A};{cells[0]}\n{B};{cells[1]}").power == pytest.approx(expected)


@pytest.mark.parametrize(("decimal", "expected"), [(".", 1.234), (",", 1234)])
def test_a_mark_that_could_be_either_needs_the_setting(request_from, decimal, expected):
    text = f"time;MW\n{A};1.234\n{B};2.345"
    with pytest.raises(InputError, match=r"line 2: '1.234'(?s:.*)request.decimal"):
        request_from(text)
    assert request_from(text, decimal=decimal).power[0] == pytest.approx(expected)


def test_one_cell_cut_short_does_not_decide_the_decimal_mark(request_from):
    times = pd.date_range(A, periods=99, freq="h")
    text = "time\tMW\n" + "".join(f"{when}\t1,234\n" for when in times[:-1]) + f"{times[-1]}\t1,23"
    with pytest.raises(InputError, match=r"request\.decimal"):
        request_from(text)


def test_a_workbook_number_with_three_decimals_is_not_thousands(request_from):
    assert request_from(workbook(data=[["time", "MW"], [A, 1.234], [B, 2.5]]), decimal=",").power[0] == 1.234


def test_columns_match_in_any_case_and_spacing_with_or_without_the_unit(request_from):
    text = f"time,Net  Demand (MW),Demand (MW),Wind [kW]\n{A},1,50,9500\n{B},2,70,10000"
    assert request_from(text, column="net_demand").power == pytest.approx([1, 2])
    assert request_from(text, column="DEMAND", minus_column="wind").power == pytest.approx([40.5, 60])


def test_a_long_table_is_filtered_and_its_conflict_names_the_filter(request_from):
    text = f"time,zone,MW\n{A},N,40.5\n{A},S,7\n{B},N,60\n{B},S,8"
    assert request_from(text, where={"Zone": "s"}).power == pytest.approx([7, 8])
    with pytest.raises(InputError, match=r'line 3: .* line 2(?s:.*)request.where = \{ "zone" = "N" \}'):
        request_from(text)


def test_a_row_for_each_day_and_a_column_for_each_hour(request_from):
    hours = range(1, 25)
    text = f"Date,{','.join(f'HE{h}' for h in hours)},Total\n2026-07-15,{','.join(map(str, hours))},300"
    assert request_from(text, unit="MW", timezone="UTC", labels="end").power == pytest.approx([17, 18])


def test_a_table_with_no_header(request_from):
    assert request_from(f"{A},40.5\n{B},60", unit="MW").power == pytest.approx([40.5, 60])


def test_another_code_page_is_named_by_the_setting(request_from):
    content = f"время;нагрузка (MW);ветер (MW)\n{A};40,5;1\n{B};60;2".encode("cp1251")
    with pytest.raises(InputError, match=r"request\.encoding"):
        request_from(content, column="нагрузка")
    assert request_from(content, column="нагрузка", encoding="cp1251").power[0] == 40.5


def test_a_stray_windows_byte_spoils_no_other_name(request_from):
    content = b"Caf\xe9\n" + f"time,Süd (MW),Nord (MW)\n{A},40.5,1\n{B},60,2".encode()
    assert request_from(content, column="Süd").power[0] == 40.5


def test_a_request_in_netcdf(request_from, tmp_path):
    times = pd.date_range("2026-07-15 16:00", periods=2, freq="h")
    power = xr.DataArray([[1e3, 2e3], [40.5e3, 60e3]], {"area": ["N", "S"], "time": times}, attrs={"units": "kW"})
    power.to_dataset(name="wanted").to_netcdf(path := tmp_path / "request.nc")
    assert request_from(gzip.compress(path.read_bytes()), where={"area": "S"}).power == pytest.approx([40.5, 60])


ROWS = [["time", "MW"], [A, 1], [B, 2]]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, "empty"),
        ("\n \n", {}, "empty"),
        ("one\n\ntwo", {}, "no rows"),
        (",,\n,,", {}, "no rows"),
        ("time,power (MW)\n", {}, "no rows"),
        (f"time,power\n{A},1\n{B},2", {}, "request.unit"),
        (PLAIN, {"unit": "kW"}, "in MW by the heading, but request.unit is 'kW'"),
        (f"time,power\n{A},1 MW\n{B},2 kW", {}, "several units"),
        (f"time,a (MW),b (MW)\n{A},1,2\n{B},2,3", {}, r"request.column to one of: 'a \(MW\)', 'b"),
        (f"time,MW,MW\n{A},1,2\n{B},2,3", {"column": "MW"}, "could be any of"),
        (PLAIN, {"column": "powr (MW)"}, r"Did you mean 'power \(MW\)'"),
        (f"time,a (MW),b (MWh)\n{A},1,2\n{B},2,3", {"column": "a", "minus_column": "b"}, "energy"),
        (f"time,MW\n{A},40,5\n{B},60", {}, "line 2: there are more cells"),
        (f'time,MW\n{A},1\n{B},"2', {}, "line 3: a quotation mark"),
        (f'time,MW,note\n{A},1,"two\nlines"\n{B},ab,', {}, "line 4: 'ab' in 'MW' is not a number"),
        ("a,b (MW)\nx,1\ny,2", {}, "holds times"),
        (PLAIN, {"where": {"time": "x"}}, "no row has"),
        ("<!DOCTYPE html><p>Sign in", {}, "web page"),
        ('[{"time": 1,}]', {}, "line 1: this is not valid JSON"),
        ('{"error": "quota"}', {}, "no table"),
        (json.dumps({"a": ROWS, "b": ROWS}), {}, "request.sheet to one of: 'a', 'b'"),
        (b"\xd0\xcf\x11\xe0old", {}, "Excel"),
        (PLAIN.encode() + b"\0\0", {}, "line 4: this is binary"),
        (workbook(one=ROWS, two=ROWS), {}, "request.sheet to one of: 'one', 'two'"),
        (workbook(one=ROWS)[:-40], {}, "damaged"),
        (zipped("a.csv", "b.csv"), {}, "Unpack"),
    ],
    ids=lambda value: "" if not isinstance(value, str) else value[:24],
)
def test_refusals_name_the_file_and_the_cause(request_from, content, keys, message):
    with pytest.raises(InputError, match=message) as refusal:
        request_from(content, **keys)
    assert "request.dat" in str(refusal.value)


def test_a_sheet_or_a_json_table_can_be_named(request_from):
    other = [["time", "MW"], [A, 5], [B, 6]]
    for content in (workbook(one=ROWS, two=other), json.dumps({"one": ROWS, "two": other})):
        assert request_from(content, sheet="two").power == pytest.approx([5, 6])


def test_a_missing_file_or_a_folder(request_from, tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=r"Cannot read .*Check request\.path"):
            request_from(path)


@pytest.mark.parametrize(
    ("module", "limit", "value", "content"),
    [
        (user_files, "MAX_FILE_BYTES", 20, PLAIN),
        (user_files, "MAX_FILE_BYTES", 900, gzip.compress(PLAIN.encode() * 99)),
        (user_files, "MAX_FILE_BYTES", 9000, workbook(data=ROWS)),
        (table, "MAX_ROWS", 1, PLAIN),
        (table, "MAX_ROWS", 1, SAME["records"]),
        (table, "MAX_ROWS", 1, SAME["workbook"]),
        (table, "MAX_CELLS", 5, PLAIN),
    ],
    ids=["file", "gzip", "workbook", "rows", "records", "sheet", "cells"],
)
def test_limits(request_from, monkeypatch, module, limit, value, content):
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(InputError, match=r"limit|more than"):
        request_from(content)


@pytest.mark.parametrize(
    ("header", "rows", "hint"),
    [
        ("flag,site,MW", ["ok,A,1", "bad,B,2", "ok,C,3"], '{ "site" = "A" }'),
        ("plant,MW,remark", ["A,1,calm", "B,2,windy", "C,3,calm"], '{ "plant" = "A" }'),
        ("humidity,station,MW", ["5{n},701,1", "6{n},702,2"], '{ "station" = "701" }'),
        ("record,kind,plant,MW", ["a{n},x,A,1", "b{n},y,B,2", "c{n},x,B,3"], '{ "plant" = "A", "kind" = "x" }'),
    ],
)
def test_the_hint_names_what_tells_series_apart_and_works(request_from, header, rows, hint):
    text = f"time,{header}\n" + "".join(
        f"2026-07-15T1{n}:00Z,{row.format(n=n)}\n" for n in (5, 6, 7, 8) for row in rows
    )
    with pytest.raises(InputError) as refusal:
        request_from(text)
    assert f"request.where = {hint}." in str(refusal.value)
    assert request_from(text, where=tomllib.loads(f"where = {hint}")["where"]).power == pytest.approx([1, 1])


def test_a_measurement_is_not_offered_as_a_filter(request_from):
    rows = "".join(f"2026-07-15T1{6 + n // 2}:00Z,{n},5{n}\n" for n in range(6))
    with pytest.raises(InputError, match="conflicts") as refusal:
        request_from(f"time,MW,humidity\n{rows}")
    assert "where" not in str(refusal.value)
