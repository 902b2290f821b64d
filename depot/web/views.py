"""What each page shows."""

import math
from typing import Any

import plotly.graph_objects as go
from aiohttp import web

from depot.queries import alarms, assets, fleet, track
from depot.queries.causes import with_fleet_cause
from depot.report import circuits, maps, ride, settlement
from depot.report.fusion import history_figure
from depot.report.passes import roughness_history
from depot.report.track import short_wave_spectrum
from depot.web.evidence import evidence_of
from depot.web.site import Asked
from drivers.interface import InputError
from pipelines.history import INDICATORS, Source
from pipelines.prognosis.settlement.verdict import verdict

Page = dict[str, Any]
PAGE_ROWS = 50
DEFECTS_LISTED, DEFECTS_MAPPED = 5, 200
WINDOWS = (100, 500, 2000)
LIMIT_SCALE = maps.scale(
    "Over a limit",
    f"Within {track.SOON_DAYS} days",
    "Within a year",
    "Later",
    "No forecast",
)


def fleet_page(asked: Asked) -> Page:
    return {
        "units": fleet.all_units(asked.connection, asked.now_s),
        "conditions": track.condition_counts(asked.connection, asked.now_s, track.Filter()),
        "open_alarms": alarms.open_counts(asked.connection).total(),
        "totals": fleet.totals(asked.connection),
        "broker": str(asked.site.subscriber.broker),
    }


def track_filter(asked: Asked) -> track.Filter:
    return track.Filter(asked.text("line"), asked.text("text"))


def track_page(asked: Asked) -> Page:
    wanted, skip = track_filter(asked), asked.whole("skip", 0)
    found = track.worst_segments(asked.connection, asked.now_s, wanted, PAGE_ROWS + 1, skip)
    return {
        "segments": found[:PAGE_ROWS],
        "more": len(found) > PAGE_ROWS,
        "skip": skip,
        "step": PAGE_ROWS,
        "conditions": track.condition_counts(asked.connection, asked.now_s, wanted),
        "defective": alarms.defective_segments(asked.connection),
        "defects": alarms.gravest_defects(asked.connection, DEFECTS_LISTED),
        "undated": fleet.totals(asked.connection)["undated_passes"],
        "lines": track.lines(asked.connection),
        "calibrated": asked.site.fusion.model.calibrated,
        "tiles_credit": asked.site.settings.tiles_credit,
    }


def map_figure(asked: Asked) -> go.Figure | None:
    columns = track.placed(asked.connection, asked.now_s, track_filter(asked))
    names, lat, lon, conditions, classes, tops_mm = columns
    if not names:
        return None
    by = asked.choice("by", ("limit", "class", "top6"))
    by = by or (
        "limit" if asked.site.fusion.model.calibrated else "class" if any(classes) else "top6"
    )
    limit_mm = asked.site.fusion.settings.top6_limit_mm
    if by == "limit":
        legend, grades = LIMIT_SCALE, [*map(track.CONDITIONS.index, conditions)]
    elif by == "class":
        legend, grades = maps.CLASS_SCALE, [*map(maps.class_grade, classes)]
    else:
        legend, grades = (
            maps.top6_scale(limit_mm),
            [maps.top6_grade(mm, limit_mm) for mm in tops_mm],
        )
    plot = maps.track_map(names, lat, lon, grades, legend, _box(asked))
    shown = set(names)
    defects = [
        each
        for each in alarms.gravest_defects(asked.connection, DEFECTS_MAPPED)
        if each["segment"] in shown and None not in (each.get("lat"), each.get("lon"))
    ]
    if defects:
        maps.add_defects(
            plot, *([each[key] for each in defects] for key in ("segment", "lat", "lon"))
        )
    units = fleet.all_units(asked.connection, asked.now_s)
    if running := [
        each for each in units if each["online"] and None not in (each["lat"], each["lon"])
    ]:
        maps.add_trains(plot, *([each[key] for each in running] for key in ("unit", "lat", "lon")))
    if url := asked.site.settings.tiles_url:
        maps.add_tiles(plot, url)
    return plot


def _box(asked: Asked) -> maps.Box | None:
    if (text := asked.text("box")) is None:
        return None
    try:
        west, east, south, north = map(float, text.split(","))
        if (
            all(1 < side < 1e9 for side in (east - west, north - south))
            and math.hypot(west, south) < 1e9
        ):
            return west, east, south, north
    except ValueError:
        pass
    raise InputError("box must be west, east, south and north, in Web Mercator metres.")


def segment_facts(asked: Asked) -> Page:
    name, connection = asked.required("name"), asked.connection
    found = track.worst_segments(connection, asked.now_s, track.Filter(segment=name), 1)
    if not found:
        raise web.HTTPNotFound(text=f"There is no segment {name}.")
    states, ahead = track.course(connection, name, asked.site.fusion, asked.now_s)
    return {
        "segment": found[0],
        "states": states,
        "forecast": ahead,
        "passes": track.observations_of(connection, name, (Source.ONBOARD,), 20),
        "works": track.observations_of(connection, name, (Source.TRC, Source.TAMPING), 100),
        "roughness": fleet.latest_records(connection, 200, segment=name, kind="roughness"),
        "alarms": alarms.find_alarms(connection, alarms.Filter(segment=name), 20),
    }


def segment_page(asked: Asked) -> Page:
    page = segment_facts(asked)
    segment, rough = page["segment"], page["roughness"]
    measured = [name for name in INDICATORS if segment.get(f"{name}_mm") is not None]
    return page | {
        "figures": {n: history_figure(n, page["states"], page["forecast"]) for n in measured},
        "rough_figures": [
            *filter(None, [roughness_history(rough), short_wave_spectrum(rough[-5:])])
        ],
        "defects": alarms.gravest_defects(asked.connection, 1, segment["segment"]),
        "neighbours": track.neighbours(asked.connection, segment),
    }


def train_page(asked: Asked) -> Page:
    name, windows = asked.required("name"), asked.whole("windows", WINDOWS[1], WINDOWS[-1])
    found = fleet.all_units(asked.connection, asked.now_s, name)
    if not found:
        raise web.HTTPNotFound(text=f"There is no unit {name}.")
    rides = fleet.latest_records(asked.connection, windows, unit=name, kind="ride")
    own = alarms.find_alarms(asked.connection, alarms.Filter(unit=name), 100)
    return {
        "unit": found[0],
        "ride": rides[-1] if rides else None,
        "figures": ride.ride_figures(rides, own) if rides else [],
        "windows": windows,
        "choices": WINDOWS,
        "alarms": own[:10],
    }


def alarm_filter(asked: Asked, usual_status: str | None = None) -> alarms.Filter:
    status = asked.choice("status", (*alarms.STATUSES, "all")) or usual_status
    kind, unit, segment, text = map(asked.text, ("type", "unit", "segment", "text"))
    return alarms.Filter(None if status == "all" else status, kind, unit, segment, text)


def alarms_page(asked: Asked) -> Page:
    wanted, skip = alarm_filter(asked, "open"), asked.whole("skip", 0)
    found = alarms.find_alarms(asked.connection, wanted, PAGE_ROWS + 1, skip)
    return {
        "alarms": found[:PAGE_ROWS],
        "more": len(found) > PAGE_ROWS,
        "skip": skip,
        "step": PAGE_ROWS,
        "wanted": wanted,
        "statuses": alarms.STATUSES,
        "types": alarms.TYPES,
        "units": [each["unit"] for each in fleet.all_units(asked.connection, asked.now_s)],
    }


def one_alarm(asked: Asked) -> dict[str, Any]:
    found = alarms.find_alarms(asked.connection, alarms.Filter(id=asked.whole("id", 0)), 1)
    if not found:
        raise web.HTTPNotFound(text="There is no such alarm.")
    return with_fleet_cause(asked.connection, found[0])


def alarm_page(asked: Asked) -> Page:
    alarm = one_alarm(asked)
    return {"alarm": alarm, "evidence": evidence_of(asked.connection, alarm)}


def circuits_page(asked: Asked) -> Page:
    return {
        "circuits": assets.latest_circuits(asked.connection),
        "totals": fleet.totals(asked.connection),
    }


def circuit_page(asked: Asked) -> Page:
    name = asked.required("name")
    if not (history := assets.circuit_history(asked.connection, name)):
        raise web.HTTPNotFound(text=f"There is no diagnosis of section {name}.")
    return {
        "name": name,
        "sections": circuits.sections(history),
        "repairs": assets.repairs_of(asked.connection, name),
    }


def settlement_page(asked: Asked) -> Page:
    sites = assets.settlement_sites(asked.connection)
    chosen = next((each for each in sites if each["site"] == asked.text("site")), None)
    if asked.text("site") and not chosen:
        raise web.HTTPNotFound(text=f"There is no site {asked.text('site')}.")
    return {
        "sites": [each | {"verdict": verdict(each["records"][-1])} for each in sites],
        "chosen": chosen,
        "sections": settlement.sections(chosen["records"]) if chosen else [],
    }


def data_page(asked: Asked) -> Page:
    return {
        "rejects": fleet.latest_rejects(asked.connection, 20),
        "totals": fleet.totals(asked.connection),
        "discarded": asked.site.subscriber.discarded,
    }
