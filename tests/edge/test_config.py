import pytest

from drivers.interface import InputError
from edge.broker import Broker
from edge.config import load_config
from edge.doubts import doubts_about
from pipelines.vehicle import PRESETS

SENSOR = "[[sensors]]\nposition = 'body'\n"
ADXL = SENSOR + "part = 'adxl345'\nbus = '/dev/i2c-1'\n"


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "unit.toml").write_text(text, encoding)
        return load_config(tmp_path / "unit.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_table_is_read(load, tmp_path, encoding):
    config = load(
        """
        [unit]
        name = "Zürich 12"
        state_dir = "/var/lib/railmon"
        [mqtt]
        url = "mqtts://broker.example.org"
        [metrics]
        listen = "127.0.0.1:9464"
        [vehicle]
        preset = "high_speed_coach"
        wheelbase_m = 2.5
        [simulation]
        pace = 5
        profile = "rails.csv"
        """,
        encoding,
    )
    assert config.unit.name == "Zürich 12"
    assert (config.vehicle.wheelbase_m, config.vehicle.wheelset_mass_kg) == (2.5, 1400)
    assert (config.simulation.pace, config.simulation.profile) == (5, tmp_path / "rails.csv")


def test_an_empty_simulation_table_selects_the_simulated_train(load):
    assert load("").simulation is None
    assert load("[simulation]").simulation.pace == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[vehicle]\nwheelset_mas_kg = 1",
            "vehicle.wheelset_mas_kg. Did you mean 'wheelset_mass_kg'",
        ),
        ("[vehicel]\nx = 1", "unknown key vehicel. Did you mean 'vehicle'"),
        ("wheelbase_m = 2", r"belongs under \[vehicle\]"),
        ("[ride]\nzzz = 1", "Known: window_s, record_s"),
        (
            "[[simulation.dips]]\nat_m = 1\ndepth = 2",
            "simulation.dips.#1.depth. Did you mean 'depth_mm'",
        ),
        ("[[simulation.dips]]\ndepth_mm = 2", "at_m is missing"),
        ("[vehicle]\nwheelbase_m = -1", "wheelbase_m is -1, but it should be greater than 0"),
        ("[vehicle]\nwheelbase_m = nan", "wheelbase_m is nan"),
        ("[vehicle]\nwheelbase_m = true", "wheelbase_m: it cannot be true"),
        ("[vehicle]\npreset = 'tgv'", "'manchester', 'high_speed_coach', .* or 'ice3'"),
        ("vehicle = 3", "must be a table"),
        ("[ride]\nrecord_s = 7", "whole number of times"),
        ("[simulation]\nchannels = ['bodyz']", "not a channel. Did you mean 'body_z'"),
        (
            "[simulation]\nlegs = [{speed_mps=30, duration_s=9}, {speed_mps=0, duration_s=90}]",
            "needs 50 s",
        ),
        ("[sensors]\npart = 'iio'", r"headed \[\[sensors\]\]"),
        (SENSOR + "part = 'adxl345'", "needs the key bus"),
        (SENSOR + "part = 'adxl345'\nbuss = 'x'", "Did you mean 'bus'"),
        (SENSOR + "part = 'adxl345'\nbus = '/dev/ttyS0'", "such as /dev/i2c-1"),
        (SENSOR + "part = 'mpu6050'\nbus = '/dev/spidev0.0'", "has no SPI"),
        (ADXL + "rate_hz = 1000", r"one of \[100, 200"),
        (ADXL + "address = 0x68", "0x53 or 0x1d"),
        (ADXL + "inputs = [0, 1, 2]", "inputs does not apply"),
        (ADXL + "up = '-x'", "both along x"),
        (ADXL + ADXL, "two sensors have the position body"),
        (ADXL + ADXL.replace("body", "bogie_left"), "both on /dev/i2c-1 address 0x53"),
        ("[unit\n", "not valid TOML.*line 1"),
    ],
)
def test_a_mistake_is_named_with_its_file(load, text, message):
    with pytest.raises(InputError, match=f"unit.toml.*{message}"):
        load(text)


def test_roughness_allows_for_the_axle_box_sensors_noise(load):
    noisy = ADXL.replace("body", "axle1_left").replace("345", "375")
    assert load(noisy).analysis.roughness.noise_ug_per_sqrt_hz == 5000
    given = load(noisy + "[roughness]\nnoise_ug_per_sqrt_hz = 900")
    assert given.analysis.roughness.noise_ug_per_sqrt_hz == 900


def test_a_password_is_never_shown(load):
    with pytest.raises(InputError, match=r"mqtt\.url") as raised:
        load("[mqtt]\nurl = 'http://me:s3cret@broker.example.org'")
    config = load("[mqtt]\nurl = 'mqtts://me:s3cret%40@broker.example.org'")
    broker = Broker.from_url(config.mqtt.url)
    assert (broker.port, broker.tls, broker.password) == (8883, True, "s3cret@")
    assert "s3cret" not in f"{raised.value} {config!r} {broker} {broker!r}"


@pytest.mark.parametrize(
    "url", ["", "localhost", "mqtt://", "mqtt://a:port", "mqtt://a/b", "mqtt://a..b"]
)
def test_a_malformed_url_is_refused(url):
    with pytest.raises(ValueError, match="mqtt://HOST"):
        Broker.from_url(url)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[vehicle]\nwheelset_mass_kg = 1.8", "wheelset_mass_kg is 1.8"),
        ("[vehicle]\nwheel_radius_m = 460", "wheel_radius_m is 460"),
        ("[fusion]\ntop6_limit_mm = 0.012", "top6_limit_mm is 0.012"),
        (ADXL + "offset_g = [20, -15, 30]", "Is it in mg?"),
    ],
)
def test_a_value_in_another_unit_is_doubted_and_no_preset_is(load, text, words):
    (doubt,) = doubts_about(load(text))
    assert words in doubt
    assert not any(doubts_about(load(f"[vehicle]\npreset = '{name}'")) for name in PRESETS)


def test_of_equally_near_names_the_first_is_offered(load):
    with pytest.raises(InputError, match=r"Did you mean 'axle1_left'\?$"):
        load(ADXL.replace("body", "axle_left"))
