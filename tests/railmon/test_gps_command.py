import gzip
import random
from datetime import datetime

import pytest

from tests.support.nmea import epoch, gga, ubx, void_epoch
from tests.support.programs import railmon, railmon_here, records_in

NOON = datetime.fromisoformat("2026-03-01T12:00:00Z").timestamp()
RIDE = b"".join(epoch(NOON + i, 51 + i / 1000, -4.5, 18.52) for i in range(3))


def fixes_in(path):
    return records_in(railmon_here("gps", path, "--out", "-").stdout)


@pytest.mark.parametrize(
    "data",
    [RIDE, gzip.compress(RIDE), RIDE.decode().encode("utf-16"), b"# A ride\n" + RIDE + b"$GNR"],
    ids=["plain", "gzipped", "utf-16", "titled and cut"],
)
def test_an_nmea_log_gives_one_record_per_epoch(log, data):
    fixes = fixes_in(log(data))
    assert len(fixes) == 3
    assert fixes[2] == {
        "kind": "fix",
        "time": "2026-03-01T12:00:02.000Z",
        "lat": 51.002,
        "lon": -4.5,
        "speed_mps": 18.52,
        "accuracy_m": 4.5,
        "flags": [],
        "time_of_day_s": 43_202,
    }


def test_a_time_that_cannot_be_trusted_is_null_with_its_reason(log):
    in_1999 = datetime.fromisoformat("1999-08-22T00:02:00Z").timestamp()
    fixes = fixes_in(log(gga(NOON, 51, 4) + epoch(in_1999, 52, 4, 0)))
    assert [(fix["time"], fix["flags"]) for fix in fixes] == [
        (None, ["no_date"]),
        (None, ["doubtful_date"]),
    ]


def test_a_log_that_never_has_a_fix_says_so(log, tmp_path):
    done = railmon_here("gps", log(void_epoch(NOON) + ubx(b"1")), "--out", tmp_path / "out")
    assert "log: no fix" in done.stdout
    assert (tmp_path / "out").read_text() == ""


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (ubx(b"$GP\n" * 9) * 9, "only binary UBX"),
        (random.Random(0).randbytes(5000), "baud rate"),
        (RIDE.replace(b"*", b","), "checksum"),
        (b"time,speed_mps\n0,1\n", "no columns lat and lon"),
        (b"", "empty"),
    ],
    ids=["ubx", "wrong baud", "no checksums", "no position", "empty"],
)
def test_a_file_of_the_wrong_kind_is_refused_before_anything_is_written(
    log, tmp_path, data, message
):
    assert message in railmon_here("gps", log(data), "--out", tmp_path / "out", expect=2).stderr
    assert not (tmp_path / "out").exists()


def test_the_log_is_not_overwritten(log):
    path = log(RIDE)
    railmon("gps", path, "--out", path, expect=2)
    assert path.read_bytes() == RIDE


def test_a_table_gives_one_record_per_row_with_a_position(log):
    rows = ["0,51,4,36,5", "0.02,51,4,-1,500", "1,,,36,", "2,0,0,36,5", "3,5130.2,4,36,5"]
    fixes = fixes_in(log("\n".join(["time,lat,lon,speed (km/h),accuracy", *rows]).encode()))
    assert [(fix["elapsed_s"], fix["speed_mps"], fix["flags"]) for fix in fixes] == [
        (0, 10, ["no_date"]),
        (0.02, None, ["no_date", "inaccurate"]),
    ]


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("belgian-gnss/log_28876_L36-B.csv", "2022-02-25"),
        ("loggers/sensor-logger/Location.csv", "2023-03-17"),
        ("dutch-train/Location.csv", "None"),
    ],
)
def test_real_tables_keep_every_row(data, name, time):
    fixes = fixes_in(data / name)
    assert len(fixes) == len((data / name).read_text().splitlines()) - 1
    assert {str(fix["time"])[:10] for fix in fixes} == {time}


def test_a_real_binary_log_is_refused(data):
    done = railmon_here("gps", data / "gps-receivers" / "navisys-gr701w.log", expect=2)
    assert "only binary UBX" in done.stderr
