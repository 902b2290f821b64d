import gzip

import pytest

from drivers.files import text
from drivers.gps.log import open_gps_file, open_position_log
from drivers.interface import InputError
from pipelines.inputs import Fix

NOON = 1_772_366_400
RIDE = """<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1" xmlns:g="urn:garmin">
<metadata><time>2020-01-01T00:00:00Z</time></metadata>
<wpt lat="1" lon="1"><name>Liège &amp; more</name></wpt>
<rte><rtept lat="2" lon="2"/></rte>
<trk><trkseg>
 <trkpt lat="51" lon="-4.5"><time>2026-03-01T12:00:00Z</time><speed>18.5</speed></trkpt>
 <trkpt lat="51.1" lon="-4.5"><time>2026-03-01T12:00:01Z</time><fix>none</fix></trkpt>
</trkseg><trkseg>
 <trkpt lon="-4.5" lat="51.001"><ele>3</ele><time> 2026-03-01T13:00:02.5+01:00 </time><hdop>2</hdop>
  <extensions><g:TrackPointExtension><g:speed>19</g:speed></g:TrackPointExtension></extensions>
 </trkpt>
</trkseg></trk>
<trk><trkseg><trkpt lat="51.002" lon="-4.5"><time>2026-03-01T12:00:04</time></trkpt></trkseg></trk>
</gpx>"""
FIXES = [
    Fix(0, 18.5, 51, -4.5, None),
    Fix(2.5, 19, 51.001, -4.5, 10),
    Fix(4, None, 51.002, -4.5, None),
]


@pytest.mark.parametrize(
    "data",
    [
        RIDE.encode(),
        RIDE.encode("utf-8-sig"),
        RIDE.encode("utf-16"),
        RIDE.encode("latin-1"),
        gzip.compress(f"\n{RIDE}".encode()),
    ],
    ids=["plain", "marked", "utf-16", "latin-1", "gzipped"],
)
def test_the_points_of_all_tracks_are_read(log, data):
    file = open_gps_file(log(data))
    assert (file.clock.first_s, file.clock.is_utc, file.has_speed) == (NOON, True, True)
    assert list(file.fixes(NOON)) == FIXES
    assert "points without a position, 1" in file.notes()[0]


def test_the_size_of_the_chunks_changes_nothing(log, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 67)
    assert list(open_gps_file(log(RIDE.encode())).fixes(NOON)) == FIXES


def test_a_file_cut_short_gives_what_it_has_and_says_so(log):
    file = open_gps_file(log(RIDE[:-60].encode() + bytes(100)))
    assert list(file.fixes(NOON)) == FIXES[:2]
    assert "breaks off" in file.notes()[-1]


def test_without_times_there_are_points_but_nothing_to_line_up(log):
    path = log(b'<gpx><rte><rtept lat="2" lon="3"/></rte></gpx>')
    assert list(open_position_log(path).points()) == [(None, None, 2, 3, None)]
    with pytest.raises(InputError, match="no point with a time"):
        open_gps_file(path)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (RIDE.replace("<gpx ", '<!DOCTYPE gpx [<!ENTITY a "aa">]><gpx '), "declares an entity"),
        (RIDE.replace('"51.001"', '"51,001"'), "lat is '51,001'"),
        (RIDE.replace("2026-03-01T12:00:04", "01/03/2026"), "line 14: time is"),
        (RIDE.replace("</speed>", ""), "line 7: the XML is broken"),
        ("<gpx>" + "<a>" * 100, "nested too deeply"),
        ('<gpx><wpt lat="1" lon="1"/></gpx>', "no track points"),
        ('<?xml version="1.0"?><kml/>', "XML but not GPX"),
    ],
    ids=lambda value: value[-16:],
)
def test_a_wrong_file_is_refused_with_its_cause(log, document, message):
    with pytest.raises(InputError, match=message):
        open_gps_file(log(document.encode()))
