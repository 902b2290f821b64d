"""The plots of `calibrate stiffness` and `calibrate noise`."""

import numpy as np

from depot.report.page import BAND, BLUE, GREEN, GREY, Section, figure
from edge.messages import Record


def sections(records: list[Record]) -> list[Section]:
    found = []
    for final, step, section in (
        ("stiffness", "stiffness_step", _stiffness),
        ("input_noise", "l_curve", _l_curve),
    ):
        steps = [each for each in records if each["kind"] == step]
        found += [section(steps, each) for each in records if each["kind"] == final]
    return found


def _stiffness(steps: list[Record], final: Record) -> Section:
    at_m = [each["distance_m"] for each in steps]
    values = np.array([each["stiffness_n_per_m"] for each in steps]) / 1e6
    reach = np.exp(1.96 * np.minimum([each["relative_sd"] for each in steps], 0.5))
    plot = figure("Distance run, m", "Contact stiffness, MN/m")
    edge = {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    plot.add_scatter(x=at_m, y=values / reach, showlegend=False, **edge)
    plot.add_scatter(x=at_m, y=values * reach, fill="tonexty", fillcolor=BAND, name="95 %", **edge)
    plot.add_scatter(x=at_m, y=values, mode="lines", name="First pass", line={"color": BLUE})
    for name, key, line in (
        ("Start", "initial_stiffness_n_per_m", {"color": GREY, "dash": "dot"}),
        ("Result", "contact_stiffness_n_per_m", {"color": GREEN, "dash": "dash"}),
    ):
        ends_m = at_m[:1] + at_m[-1:]
        plot.add_scatter(x=ends_m, y=[final[key] / 1e6] * 2, mode="lines", name=name, line=line)
    top = max(final["initial_stiffness_n_per_m"], final["contact_stiffness_high_n_per_m"]) / 1e6
    plot.update_yaxes(range=[0, 1.3 * top])
    low, middle, high = (
        final[f"contact_stiffness{part}_n_per_m"] / 1e6 for part in ("_low", "", "_high")
    )
    words = (
        f"{middle:.3g} MN/m a wheel (95 %: {low:.3g} to {high:.3g}). "
        f"The filter goes over the {final['length_m']:.0f} m again until it forgets its start."
    )
    return Section("Contact stiffness", words, [plot])


def _l_curve(steps: list[Record], final: Record) -> Section:
    walks = [each["input_noise_m_per_sqrt_s"] for each in steps]
    plots = []
    for title, values in (
        ("Mean squared residual, m²/s⁴", [each["residual_mps2"] ** 2 for each in steps]),
        ("Profile lost, %", [100 * each["profile_change"] for each in steps]),
    ):
        plot = figure("Input noise, m/√s", title, 320)
        plot.add_scatter(x=walks, y=values, mode="lines+markers", showlegend=False)
        for name, key, symbol in (
            ("Corner", "corner_m_per_sqrt_s", "square"),
            ("Choice", "input_noise_m_per_sqrt_s", "diamond"),
            ("In use", "in_use_m_per_sqrt_s", "circle-open"),
        ):
            value = np.interp(np.log(final[key]), np.log(walks), values)
            marker = {"size": 14, "symbol": symbol, "line": {"width": 2}}
            plot.add_scatter(x=[final[key]], y=[value], mode="markers", name=name, marker=marker)
        plots.append(plot.update_xaxes(type="log", exponentformat="power", dtick=1))
    words = (
        "At the corner the filter explains nearly all of the acceleration, but may still lose the "
        "long waves, which are little of it. The choice is the least input noise that keeps them."
    )
    return Section("L-curve", words, plots)
