"""Prints some of one train's records, as any subscriber would hear them."""

import json
from contextlib import suppress

from edge.link import Link
from edge.messages import Record, topic_of
from railmon.terminal import number

EVERY_M = 2000


async def show_until_offline(link: Link, unit: str, dashboard: str) -> None:
    async for message in link.messages():
        # Others may be trying the broker out.
        if not message.topic.startswith(f"{topic_of(unit)}/"):
            continue
        with suppress(ValueError, LookupError, TypeError):
            record = json.loads(message.payload)
            kind = record["kind"]
            on_track = kind in ("geometry", "roughness", "state")
            if kind != "live" and not (on_track and record["start_m"] % EVERY_M):
                label = kind.upper() if kind == "alarm" else kind
                gist = _gist(record) + (f" See {dashboard}alarms" if kind == "alarm" else "")
                print(f"{number(record['elapsed_s'], 0):>5} s  {label:<9}  {gist}", flush=True)
            if kind == "status" and not record["online"]:
                return


def _gist(record: Record) -> str:
    def show(name: str) -> str:
        return number(record[name])

    kind = record["kind"]
    if kind == "alarm":
        return f"{record['type']} alarm: {record['message']}"
    if kind == "status":
        state = "online" if record["online"] else "offline"
        return f"{state}, {record['sensors_ok']} of {record['sensors']} sensors working"
    if kind == "ride":
        grade = record["grade_vertical"] or "no grade"
        gist = (
            f"Sperling {show('sperling_vertical')} vertical ({grade}), "
            f"{show('sperling_lateral')} lateral"
        )
    elif kind == "roughness":
        gist = f"D1 sd {show('left_d1_sd_mm')} mm left, {show('right_d1_sd_mm')} mm right"
    elif kind == "geometry":
        gist = f"Top6 {show('top6_mm')} mm, Align10 {show('align10_mm')} mm"
    else:
        gist = f"Top6 {show('top6_low_mm')} to {show('top6_high_mm')} mm"
        gist += "" if record["calibrated"] else ", uncalibrated"
    where = f"{record['start_m'] / 1000:5.1f} km  " if record["start_m"] is not None else ""
    flags = [flag for flag in record["flags"] if flag != "no_route"]
    return where + gist + (f"  [{', '.join(flags)}]" if flags else "")
