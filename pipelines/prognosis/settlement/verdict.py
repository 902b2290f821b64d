"""What a `settlement` record says, in words."""

from pipelines.prognosis.settlement.fields import Record

NO_FORECAST = {
    "datum": "There is no forecast until there is a measurement after some traffic.",
    "outside_prior": "There is no forecast: the series lies outside what the priors allow.",
    "poor_fit": "There is no forecast: the model does not follow the latest measurements.",
}
CAUTIONS = {
    "few_measurements": "With so few measurements, this is mostly the prior's guess.",
    "outlier": "The last measurement was far from what was expected: check it.",
}


def verdict(record: Record) -> str:
    flags = record["flags"]
    sentences = [text for flag, text in NO_FORECAST.items() if flag in flags]
    if not sentences:
        sentences = [_outlook(record), *_risk(record)]
        sentences.append(f"The physics has {_per_cent(record['physics_weight'])} of the evidence.")
    if record["crossed_cycles"] is not None:
        sentences.append(
            f"The readings crossed the limit near {record['crossed_cycles']:,} cycles."
        )
    elif record["strain"] >= record["limit"]:
        sentences.append("The readings are over the limit.")
    return " ".join(sentences + [text for flag, text in CAUTIONS.items() if flag in flags])


def _outlook(record: Record) -> str:
    if "limit_passed" in record["flags"]:
        return f"The chance that the limit is passed is {_per_cent(record['passed_probability'])}."
    reach = (
        f"The limit may never be reached: the chance by {record['horizon_cycles']:,.0f} cycles is "
        f"{_per_cent(record['reach_probability'])}."
    )
    if record["eol_median"] is None:
        return reach
    low, median, high = (_when(record, name) for name in ("p05", "median", "p95"))
    if record["eol_p95"] is None:
        return f"The median end of life is {median}, and the 5 % point {low}. {reach}"
    return f"The median end of life is {median}, with a 90 % band from {low} to {high}."


def _when(record: Record, name: str) -> str:
    cycles = record[f"eol_{name}"]
    return record.get(f"eol_{name}_date") or f"{float(f'{cycles or 0:.3g}'):,.0f} cycles"


def _risk(record: Record) -> list[str]:
    if "delay_cycles" not in record:
        return []
    delay = f"A delay of {record['delay_cycles']:,} cycles"
    if record["delay_risk"] is None:
        return [f"{delay} goes past the horizon."]
    return [f"{delay} has a risk of {_per_cent(record['delay_risk'])}."]


def _per_cent(share: float) -> str:
    return "under 1 %" if share < 0.01 else "over 99 %" if share > 0.99 else f"{100 * share:.0f} %"
