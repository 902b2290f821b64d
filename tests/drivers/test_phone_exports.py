"""Rides of known motion, written as the apps write them by a phone that lies anyhow."""

import shutil
import zipfile
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from drivers.gps.log import open_position_log
from drivers.interface import InputError
from drivers.replay import ReplayDriver, ReplayOptions
from pipelines.alarms.sensors import SensorAlarms
from pipelines.intake.framer import Framer
from railmon.commands.gps import gps

G, RATE_HZ, START_S = 9.80665, 25, 1_772_366_400
TILTED = Rotation.from_euler("zyx", [130, 50, -20], degrees=True)
TIMES_S = np.arange(240 * RATE_HZ) / RATE_HZ


@dataclass
class Ride:
    body_mps2: np.ndarray
    fixes: np.ndarray
    """Time, latitude, longitude and speed, once a second."""


def ride(speed_mps=None, curvature=None, seed=0):
    rng = np.random.default_rng(seed)
    speed_mps = 20 + 8 * np.sin(TIMES_S / 14) if speed_mps is None else speed_mps
    turn = speed_mps * (np.sin(TIMES_S / 9) / 1500 if curvature is None else curvature)
    place_m = np.cumsum(speed_mps * np.exp(1j * np.cumsum(turn) / RATE_HZ)) / RATE_HZ
    slow = np.c_[np.gradient(speed_mps, TIMES_S), 0.4 * speed_mps * turn, G + 0 * turn]
    fixes = np.c_[TIMES_S, 52 + place_m.imag / 111_267, 5 + place_m.real / 68_678, abs(speed_mps)]
    fixes = fixes[::RATE_HZ] + rng.normal(0, [0, 1e-5, 1e-5, 0.2], (240, 4))
    return Ride(slow + rng.normal(0, [0.05, 0.2, 0.3], slow.shape), abs(fixes))


RIDE = ride()


def write(path, heading, rows, forms="%.9E"):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, rows, forms, ",", header=heading, comments="", encoding="utf-8")
    return path


def phyphox(folder, ride=RIDE, phone_mps2=None, axis="Acceleration {} (m/s^2)", time="Time (s)"):
    phone_mps2 = TILTED.apply(ride.body_mps2) if phone_mps2 is None else phone_mps2
    heading = ",".join(f'"{each}"' for each in [time, *map(axis.format, "xyz")])
    write(folder / "Accelerometer.csv", heading, np.c_[TIMES_S, phone_mps2])
    write(folder / "Gyroscope.csv", '"Time (s)","Gyroscope x (rad/s)"', np.ones((9, 2)))
    heading = '"Time (s)","Latitude (°)","Longitude (°)","Velocity (m/s)"'
    write(folder / "Location.csv", heading, ride.fixes)
    write(
        folder / "meta/time.csv",
        '"event","experiment time","system time"',
        [[0, START_S]],
        '"START",%E,%.12E',
    )
    return folder


def sensor_logger(folder, platform):
    sign = -1 if platform == "ios" else 1
    files = {"Accelerometer": RIDE.body_mps2 - [0, 0, G], "Gyroscope": RIDE.body_mps2 / 99}
    if platform == "ios":
        files["Gravity"] = 0 * RIDE.body_mps2 + [0, 0, G]
    else:
        files["TotalAcceleration"] = RIDE.body_mps2
    for name, values in files.items():
        rows = np.c_[(START_S + TIMES_S) * 1e9, TIMES_S, sign * TILTED.apply(values)[:, ::-1]]
        write(folder / f"{name}.csv", "time,seconds_elapsed,z,y,x", rows, ["%d", *["%.8f"] * 4])
    rows = np.c_[(START_S + RIDE.fixes[:, 0]) * 1e9, RIDE.fixes[:, :0:-1]]
    write(folder / "Location.csv", "time,speed,longitude,latitude", rows, ["%d", *["%.8f"] * 3])
    (folder / "Metadata.csv").write_text(f"version,platform,standardisation\n3,{platform},false")
    (folder / "Annotation.csv").touch()
    return folder


def zipped(folder, inside=""):
    with zipfile.ZipFile(
        folder.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for file in folder.rglob("*.csv"):
            archive.write(file, inside + str(file.relative_to(folder)))
        archive.writestr("__MACOSX/._Accelerometer.csv", b"\0\5")
    return folder.with_suffix(".zip")


def read(path, block_s=10.0, **options):
    driver = ReplayDriver(path, ReplayOptions(**options), block_s)
    blocks = list(driver.blocks())
    driver.times_s = np.concatenate([block.elapsed_s for block in blocks])
    driver.values = np.concatenate([block.acceleration_mps2 for block in blocks])
    driver.fixes = [fix for block in blocks for fix in block.fixes]
    driver.said = " ".join(driver.assumptions() + driver.notes())
    return driver


def assert_is_the_body(values_mps2, true_mps2):
    """A lasting offset is the tilt that a ride's mean acceleration leaves; it harms nothing."""
    assert np.std(values_mps2 - true_mps2, axis=0).max() < 0.02


def test_an_export_is_the_same_as_a_file_a_folder_or_a_zip(tmp_path):
    folder = phyphox(tmp_path / "outer" / "ride")
    whole = read(folder)
    assert_is_the_body(whole.values, RIDE.body_mps2)
    assert (whole.layout.start_unix_s, len(whole.fixes)) == (START_S, 240)
    assert "taken as the car body. By gravity, up is" in whole.said
    nested = shutil.move(zipped(folder, "My ride/"), tmp_path / "nested.zip")
    for path in folder / "Accelerometer.csv", zipped(folder), nested, folder.parent:
        other = read(path, block_s=0.37)
        assert (other.layout, other.fixes) == (whole.layout, whole.fixes)
        assert other.values.tobytes() == whole.values.tobytes()
        assert other.fingerprint() == whole.fingerprint()
    assert open_position_log(nested).clock.first_s == START_S


@pytest.mark.parametrize("seed", range(5))
def test_any_placement_is_found(tmp_path, seed):
    truth = ride(seed=seed)
    phone_mps2 = Rotation.random(random_state=seed).apply(truth.body_mps2)
    assert_is_the_body(read(phyphox(tmp_path, truth, phone_mps2)).values, truth.body_mps2)


@pytest.mark.parametrize(
    ("axis", "time"), [("Beschleunigung {} (m/s²)", "Zeit (s)"), ("{} 가속도 (m/s²)", "시간 (s)")]
)
def test_the_headings_may_be_in_any_language(tmp_path, axis, time):
    assert_is_the_body(read(phyphox(tmp_path, axis=axis, time=time)).values, RIDE.body_mps2)


@pytest.mark.parametrize("platform", ["android", "ios"])
@pytest.mark.parametrize("name", ["", "Accelerometer.csv"])
def test_sensor_logger_shows_gravity_in_another_file(tmp_path, platform, name):
    found = read(sensor_logger(tmp_path, platform) / name)
    assert_is_the_body(found.values, RIDE.body_mps2)
    assert found.layout.start_unix_s == START_S
    with pytest.raises(InputError, match="not an accelerometer's file"):
        read(tmp_path / "Gyroscope.csv")


@pytest.mark.parametrize("clock", [False, True])
def test_physics_toolbox_rows_are_shared_with_other_sensors_and_stamped_late(tmp_path, clock):
    late_s = np.random.default_rng(0).uniform(0, 0.045, len(TIMES_S))
    stamps_s = np.repeat(np.maximum.accumulate(TIMES_S + late_s), 2)
    g = np.repeat(TILTED.apply(RIDE.body_mps2) / G, 2, axis=0)
    fixes = np.repeat(RIDE.fixes[:, 1:], 2 * RATE_HZ, axis=0)
    g[0] = fixes[:200] = 0
    lines = ["# sensor:multi_record", "# Recording started at: 2026-03-01 12:00:00.000"]
    lines.append("time;gFx;gFy;gFz;ax;ay;az;Latitude;Longitude;Speed (m/s);")
    for n, stamp_s in enumerate(stamps_s):
        stamp = f"13:{stamp_s // 60:02.0f}:{stamp_s % 60 - 5e-4:06.3f}".replace(".", ":")
        cells = [*(f"{v:.4f}" for v in [*g[n], n, n, n]), *(f"{v:.7f}" for v in fixes[n]), ""]
        stamp = stamp.replace("-0:", "00:") if clock else f"{stamp_s:.4f}"
        lines.append(";".join([stamp, *cells]).replace(".", ",").replace(";-", ";−"))
    (tmp_path / "sensor.csv").write_text("\n".join(lines), "utf-8")
    found = read(tmp_path / "sensor.csv")
    assert found.layout.rate_hz == pytest.approx(RATE_HZ, rel=1e-3)
    assert np.std(found.times_s - TIMES_S) < 0.002
    assert_is_the_body(found.values, RIDE.body_mps2)
    assert found.layout.start_unix_s == (None if clock else pytest.approx(START_S, abs=0.1))
    assert min(fix.lat for fix in found.fixes) > 51


def test_a_pause_stays_a_gap_for_the_samples_and_the_fixes(tmp_path):
    with (phyphox(tmp_path) / "meta/time.csv").open("a") as file:
        file.write(f'"PAUSE",99.99,{START_S + 99.99}\n"START",99.99,{START_S + 159.99}\n')
    found = read(tmp_path)
    np.testing.assert_allclose(found.times_s, TIMES_S + 60 * (TIMES_S >= 100), atol=1e-6)
    assert [fix.elapsed_s for fix in found.fixes[99:101]] == [99, 160]


def test_curves_alone_or_positions_alone_show_the_direction(tmp_path):
    steady = ride(0 * TIMES_S + 30)
    assert_is_the_body(read(phyphox(tmp_path, steady)).values, steady.body_mps2)
    write(phyphox(tmp_path) / "Location.csv", "time,lat,lon", RIDE.fixes[:, :3])
    assert_is_the_body(read(tmp_path).values, RIDE.body_mps2)


def test_a_train_that_reverses_keeps_its_axes(tmp_path):
    there_and_back = ride(20 * np.sin(2 * np.pi * TIMES_S / 240) ** 3, 0)
    assert_is_the_body(read(phyphox(tmp_path, there_and_back)).values, there_and_back.body_mps2)


@pytest.mark.parametrize("case", ["steady", "turned", "another ride", "no fix"])
def test_lateral_results_are_withheld_rather_than_guessed(tmp_path, case):
    truth = ride(0 * TIMES_S + 30, 0) if case == "steady" else ride()
    body_mps2 = truth.body_mps2.copy()
    if case == "turned":
        body_mps2[4500:] = Rotation.from_euler("z", 70, degrees=True).apply(body_mps2[4500:])
    if case == "another ride":
        truth.fixes = ride(20 + 4 * np.sin(TIMES_S / 5), np.sin(TIMES_S / 4) / 1500).fixes
    if case == "no fix":
        truth.fixes = truth.fixes[:0]
    found = read(phyphox(tmp_path, truth, TILTED.apply(body_mps2)))
    assert found.layout.channels == ("body_z",)
    assert_is_the_body(found.values, truth.body_mps2[:, 2:])
    assert "Lateral results are withheld" in found.said


def test_a_phone_that_is_moved_is_placed_afresh_and_its_handling_left_out(tmp_path):
    phone_mps2 = TILTED.apply(RIDE.body_mps2)
    phone_mps2[3000:] = RIDE.body_mps2[3000:]
    phone_mps2[3000:3100] = [0, -G, 0]
    found = read(phyphox(tmp_path, RIDE, phone_mps2))
    assert np.isnan(found.values[3000:3100]).all()
    for spell in np.s_[:3000], np.s_[3100:]:
        assert_is_the_body(found.values[spell], RIDE.body_mps2[spell])
    assert "being moved: 4" in found.said


def sensor_alarms(folder, block_s):
    driver = ReplayDriver(folder, ReplayOptions(), block_s)
    framer, alarms = Framer(driver.layout), SensorAlarms(driver.layout)
    frames = (frame for block in driver.blocks() for frame in framer.push(block))
    return [alarm for frame in frames for alarm in alarms.observe(frame) if alarm.phase == "open"]


def test_a_moved_phone_is_not_taken_for_a_bad_cable(tmp_path):
    phone_mps2 = TILTED.apply(RIDE.body_mps2)
    phone_mps2[1000:1100] = phone_mps2[3000:3125] = [0, -G, 0]
    phone_mps2[4000:4150] = np.nan
    phone_mps2[5500:] = RIDE.body_mps2[5500:]
    found = sensor_alarms(phyphox(tmp_path, RIDE, phone_mps2), 10)
    assert found == sensor_alarms(tmp_path, 0.37) == sensor_alarms(tmp_path, 1000)
    said = {(each.signal, each.onset_elapsed_s): each.message for each in found}
    assert [onset_s for signal, onset_s in said if signal == "body_z"] == [120, 160]
    assert said["body_z", 120].startswith("Sensor body_z is left out. The phone was being moved.")
    assert "gives no samples" in said["body_z", 160]
    assert "which way it faced" in said["body_y", 220]


@pytest.mark.parametrize("name", ["Location.csv", "meta/time.csv", "Accelerometer.csv"])
def test_an_output_may_not_replace_a_file_of_an_export(tmp_path, name):
    folder, other = phyphox(tmp_path / "ride"), phyphox(tmp_path / "other")
    before = (folder / name).read_bytes()
    with pytest.raises(InputError, match="already in use"):
        gps(folder, out=folder / name)
    assert (folder / name).read_bytes() == before
    assert folder / name in ReplayDriver(other, ReplayOptions(gps=folder)).paths
    for _ in range(2):
        gps(folder, out=folder / "fixes.txt")


def test_without_gravity_the_phone_is_said_to_be_taken_as_flat(tmp_path):
    flat = Rotation.from_euler("z", 40, degrees=True).apply(RIDE.body_mps2 - [0, 0, G])
    found = read(phyphox(tmp_path, RIDE, flat, "Linear Acceleration {} (m/s^2)"))
    assert_is_the_body(found.values, RIDE.body_mps2)
    assert "assumed to lie flat" in found.said


def test_a_map_is_taken_as_given(tmp_path):
    mapping = {"body_y": "Acceleration x"}
    lone = read(phyphox(tmp_path) / "Accelerometer.csv", mapping=mapping)
    np.testing.assert_allclose(lone.values[:, 0], TILTED.apply(RIDE.body_mps2)[:, 0], atol=1e-8)
    assert (lone.layout.has_fixes, lone.layout.start_unix_s) == (False, None)
    whole = read(tmp_path, mapping=mapping)
    assert (whole.values.tobytes(), len(whole.fixes)) == (lone.values.tobytes(), 240)


def test_a_dated_gps_file_is_lined_up_by_the_start_time(tmp_path):
    dated = write(tmp_path / "g.csv", "time,lat,lon,speed", RIDE.fixes + [START_S, 0, 0, 0], "%f")  # noqa: RUF005
    assert_is_the_body(read(phyphox(tmp_path / "ride"), gps=dated).values, RIDE.body_mps2)


def test_two_rides_in_one_zip_are_not_chosen_between(tmp_path):
    phyphox(tmp_path / "both" / "a"), phyphox(tmp_path / "both" / "b")
    with pytest.raises(InputError, match="several logs"):
        read(zipped(tmp_path / "both"))
