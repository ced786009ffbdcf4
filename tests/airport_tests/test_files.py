"""Tables as people save them, and files past the limits."""

import bz2
import datetime
import gzip
import io
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import openpyxl
import pyarrow
import pytest
from pyarrow import parquet

from airport_files import BTS_HEADER, TIGHT, imported, in_empty_folder, timetable, write
from experiments.benchmarks.importing import write_month
from ghp_env import InputError
from ghp_env.airport import FileHints, fit_chain, import_schedule
from ghp_env.airport.tables import sources, text_lines

pytestmark = in_empty_folder

TEXT = "flight,date,departure,arrival\nZoë,2024-03-25,07:00,08:30\nXA2,2024-03-25,22:15,24:00\n"
EXPECTED = ("2024-03-25T07:00", [(0, 6), (61, 7)])
SAVED = {
    "utf-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r").encode(),
    "semicolons": f"sep=;\n{TEXT.replace(',', ';')};;;\n".encode(),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "bzip2": bz2.compress(TEXT.encode(), 1),
    "spaces": TEXT.replace(",", "   ").encode(),
    "title and total": f"Flight plan, by date\n\n{TEXT}\nTotal,,2,\n".encode(),
    "header repeated": (TEXT + TEXT.partition("\n")[0]).encode(),
    "capitals": TEXT.replace("departure", "DEPARTURE (local) ").encode(),
    "clock spellings": TEXT.replace("07:00", "700.0").replace("22:15", "0.927083333").encode(),
    **{
        day: TEXT.replace("2024-03-25", day).encode()
        for day in ("25/03/2024", "3/25/24", "25.3.2024", "25-Mar-24", "20240325", "45376")
    },
}


def read(name, **hints):
    return import_schedule(name, "EWR", TIGHT, hints=FileHints(**hints))


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("form", SAVED)
def test_the_way_of_saving_changes_nothing(form):
    Path("saved.csv").write_bytes(SAVED[form])
    result = read("saved.csv")
    assert timetable(result) == EXPECTED
    assert result.instance.flights[0].id == "Zoë" and not result.tally.skipped


def test_a_zip_gives_its_one_table_or_asks_which():
    with zipfile.ZipFile("month.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.html", "<p>flight,departure,arrival")
        archive.writestr("terms.csv", "term,meaning\n")
        archive.writestr("__MACOSX/._a.csv", b"\0\5")
        archive.writestr("a.CSV", TEXT)
    assert timetable(read("month.zip")) == EXPECTED
    with zipfile.ZipFile("month.zip", "a") as archive:
        archive.writestr("b.csv", TEXT.replace("03-25", "03-26"))
    with pytest.raises(InputError, match=r"several tables.*--sheet"):
        read("month.zip")
    assert read("month.zip", sheet="b.csv").instance.start == "2024-03-26T07:00"


def test_a_zips_only_file_may_have_any_name():
    with zipfile.ZipFile("day.zip", "w") as archive:
        archive.writestr("day", TEXT)
    assert timetable(read("day.zip")) == EXPECTED


def test_a_workbook_with_typed_cells_behind_a_sheet_of_notes():
    book, day = openpyxl.Workbook(), datetime.date(2024, 3, 25)
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in (
        [],
        [None, "flight", "date", "departure", "arrival"],
        [None, 1, day, datetime.time(7), 830],
        [None, 2, day, datetime.datetime(2024, 3, 25, 22, 15), datetime.timedelta(hours=24)],
    ):
        sheet.append(row)
    book.save("book.xlsx")
    assert timetable(read("book.xlsx")) == EXPECTED


def test_parquet_with_typed_cells(monkeypatch):
    day, others = datetime.date(2024, 3, 25), 300
    leaves = [datetime.datetime(2024, 3, 25, 7), datetime.datetime(2024, 3, 25, 22, 15)]
    columns = {
        "track": [[1.5]] * (others + 2),
        "date": [day] * (others + 2),
        "dest": ["JFK"] * others + ["EWR", "ewr"],
        "departure": pyarrow.array([None] * others + leaves, pyarrow.timestamp("ns")),
        "arrival": [None] * others + [830.0, 2400.0],
    }
    parquet.write_table(pyarrow.table(columns), "day", row_group_size=100)
    result = read("day")
    assert timetable(result) == EXPECTED and result.tally.skipped == {"for other airports": others}
    with pytest.raises(InputError, match=r"holds (EWR, )?JFK"):
        import_schedule("day", "LGA", TIGHT)
    monkeypatch.setattr(text_lines, "MAX_LINES", others)
    with pytest.raises(InputError, match="limit of 300 lines"):
        read("day")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pip install .*\[parquet\]"):
        read("day")


@pytest.mark.filterwarnings("ignore:.*a longer history")
def test_a_history_in_parquet():
    times = [datetime.datetime(2024, 3, 25, hour, tzinfo=datetime.UTC) for hour in range(3)]
    parquet.write_table(pyarrow.table({"time": times, "rate": [40, 20, 40]}), "rates")
    chain = fit_chain("rates", "EWR").chain
    assert (chain.rates, chain.first_day) == ((40, 20), datetime.date(2024, 3, 24))


def test_columns_can_be_named(ghp):
    write(TEXT.replace("departure", "Abflug").replace("arrival", "Ankunft"))
    words = "import input.csv --airport EWR --rates 2,2,1 --out a.json --json"
    words += " --column departure=abflug --column"
    assert ghp(*words.split(), "arrival=Ankunft").json["flights"] == 2
    assert "Did you mean 'Ankunft'" in ghp(*words.split(), "arrival=Ankunf").err


def test_an_ambiguous_date_is_settled_or_warned_about():
    rows = ["date,departure,arrival", "3/5/2024,7:00,9:00"]
    assert imported(*rows, date="2024-05-03").instance.name == "EWR-2024-05-03"
    hints = FileHints(date_order="month-first")
    assert imported(*rows, hints=hints).instance.name == "EWR-2024-03-05"
    with pytest.warns(UserWarning, match="Read month first, as BTS"):
        imported(BTS_HEADER, "3/5/2024,BOS,EWR,700,800,60")


def test_passing_over_lines_loses_no_row(monkeypatch):
    cycle = [
        "2024-03-05,BOS,ewr,700,800,60,",
        "2024-03-05,EWR,BOS,700,800,60,to EWR",
        '2024-03-05,BOS,JFK,700,800,60,"a note\n2024-03-05,BOS,EWR,700,800,60,in a note"',
        "",
        *["2024-03-05,BOS,LGA,700,800,60,"] * 20,
        '2024-03-05,DCA,"Newark, KEWR",900,1000,60,',
    ]
    rows = [f"{BTS_HEADER},NOTE", *cycle * 10]
    whole = imported(*rows)
    monkeypatch.setattr(text_lines, "BLOCK", 97)
    assert imported(*rows) == whole
    assert (whole.tally.read, whole.tally.kept) == (240, 20)


def test_the_benchmarks_file_is_read_in_full():
    write_month(Path("month.csv"), 3000)
    rows = [line.split(",") for line in Path("month.csv").read_text().splitlines()]
    ours = [row for row in rows if (row[5], row[24]) == ('"2024-06-12"', '"ATL"')]
    tally = import_schedule("month.csv", "ATL", TIGHT, date="2024-06-12").tally
    assert len(rows[0]) == 110 and (tally.read, tally.kept) == (3000, len(ours)) and ours


def test_a_download_that_was_cut_short_is_noticed():
    Path("cut.csv").write_text(f"{BTS_HEADER}\n2024-03-05,BOS,EWR,700,800")
    with pytest.warns(UserWarning, match="line 2 ends in mid-row"):
        read("cut.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"departure,arrival\n", "no rows"),
        (b"\x89PNG\r\n\0\0", "not text"),
        (b"PK\x03\x04 and no more", "damaged zip"),
        (gzip.compress(TEXT.encode())[:-12], "damaged gzip"),
        (b"BZh9 and no more", "damaged bzip2"),
        (b"PAR1 and no more", "cannot read the Parquet"),
        (b"x" * 300_000, "line 1 is over the limit"),
        (b'departure,arrival\n"7:00,8:00\n9:00,10:00\n', "line 2: a quotation mark"),
        (b"departure,arrival\n7:00,8:00,9:00\n", "line 2 has 3 cells"),
        (b"departure,arrival,arrival\n7:00,8:00,9:00\n", "two columns"),
    ],
    ids=range(11),
)
def test_broken_files_are_refused(content, message):
    Path("bad.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.csv: .*{message}"):
        read("bad.csv")


def test_files_past_the_limits_are_refused_unread(monkeypatch):
    with open("huge.csv", "wb") as file:
        file.truncate(sources.MAX_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 2,048 MB"):
        read("huge.csv")
    monkeypatch.setattr(sources, "MAX_BYTES", 2**20)
    with zipfile.ZipFile("bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", bytes(2**21))
    with pytest.raises(InputError, match="expands to 2 MB, over the limit of 1 MB"):
        read("bomb.zip")
    for pack in (gzip.compress, bz2.compress):
        Path("bomb").write_bytes(pack(TEXT.encode() + (b" " * 999 + b"\n") * 2000))
        with pytest.raises(InputError, match="expands to more than 1 MB"):
            read("bomb")
    monkeypatch.setattr(text_lines, "MAX_LINES", 2)
    with pytest.raises(InputError, match="limit of 2 lines"):
        read(write(TEXT))


def tarred(packing, members):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode=f"w:{packing}") as archive:
        for name, text in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(text.encode())
            archive.addfile(member, io.BytesIO(text.encode()))
    return content.getvalue()


@pytest.mark.parametrize("packing", ["", "gz", "bz2"])
def test_a_tar_archive_is_read_as_a_zip_is(packing, monkeypatch):
    long = TEXT + (" " * 999 + "\n") * 400 + "XA3,2024-03-25,07:00,08:30\n"
    members = {"d/._a.csv": "\0", "d/a.csv": long, "d/readme.txt": "Flights", "d/logo.png": "\0"}
    Path("one").write_bytes(tarred(packing, members))
    assert len(read("one").instance.flights) == 3
    Path("two").write_bytes(tarred(packing, members | {"b.csv": TEXT}))
    with pytest.raises(InputError, match=r"several tables.*--sheet"):
        read("two")
    assert timetable(read("two", sheet="b.csv")) == EXPECTED
    Path("cut").write_bytes(Path("one").read_bytes()[: Path("one").stat().st_size // 2])
    with pytest.raises(InputError, match="damaged"):
        read("cut")
    monkeypatch.setattr(sources, "MAX_BYTES", 2**18)
    with pytest.raises(InputError, match="over the limit of"):
        read("one")


def test_a_packed_file_inside_another_is_refused_with_the_remedy():
    with zipfile.ZipFile("outer.zip", "w") as archive:
        archive.writestr("a.csv.gz", gzip.compress(TEXT.encode()))
    Path("outer.gz").write_bytes(gzip.compress(Path("outer.zip").read_bytes()))
    for name in ("outer.zip", "outer.gz"):
        with pytest.raises(InputError, match="Unpack the outer one"):
            read(name)


def test_importing_loads_no_solver():
    code = "import sys; __import__('experiments.commands.import'); print('oracle' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_the_envs_load_none_of_the_readers():
    code = "import sys, ghp_env; print({'pandas', 'pyarrow', 'airportsdata'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
