"""The track circuits of one place, and the settings of their diagnosis: a layout file's tables."""

import unicodedata
from typing import Self

from pydantic import Field, model_validator

from pipelines.settings import Positive, Table


class CircuitSettings(Table):
    """A share is of the margin: the healthy current less the failure current."""

    learning_days: int = Field(default=73, ge=14, le=365)
    settling_days: int = Field(default=3, ge=1, le=30)
    quiet_days: int = Field(default=30, ge=2, le=365)
    occupied_below: float = Field(default=0.5, ge=0, lt=1)
    """Times the failure current."""
    neighbours: int = Field(default=5, ge=1, le=50)
    threshold_share: float = Field(default=0.07, ge=0.02, le=0.5)
    season_share: float = Field(default=0.025, ge=0.005, le=0.2)
    insulated_joint_days: tuple[Positive, Positive] = (40, 100)
    mechanical_defect_days: tuple[Positive, Positive] = (20, 50)
    ballast_degradation_days: tuple[Positive, Positive] = (250, 450)
    runs: int = Field(default=1000, ge=200, le=20_000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for fault in ("insulated_joint", "mechanical_defect", "ballast_degradation"):
            shortest, longest = getattr(self, f"{fault}_days")
            if not 5 <= shortest < longest <= 2000:
                raise ValueError(f"{fault}_days must be two rising numbers from 5 to 2000")
        return self


class CircuitSection(Table):
    name: str = Field(min_length=1, max_length=100)
    track: str = Field(min_length=1)
    position_m: float | None = None
    failure_current_a: Positive | None = None
    report: bool = True
    """False for a section that serves only as a neighbour."""
    repairs: tuple[float, ...] = ()
    """In seconds, on the clock of the readings."""


class CircuitLayout(Table):
    failure_current_a: Positive | None = None
    sections: tuple[CircuitSection, ...] = Field(min_length=1, max_length=1000)
    settings: CircuitSettings = CircuitSettings()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for section in self.sections:
            if self.names.count(section.name) > 1:
                raise ValueError(f"section {section.name!r} is named twice. Name it once")
            if not (section.failure_current_a or self.failure_current_a):
                raise ValueError(f"section {section.name!r} has no failure_current_a. Give one")
        spellings: dict[str, str] = {}
        for track in (each.track for each in self.sections):
            plain = unicodedata.normalize("NFKC", track).casefold().strip(" .")
            if (other := spellings.setdefault(plain, track)) != track:
                raise ValueError(f"tracks {other!r} and {track!r} look like one. Spell them alike")
        if len({each.position_m is None for each in self.sections}) > 1:
            raise ValueError("give position_m for every section or for none")
        if not any(each.report for each in self.sections):
            raise ValueError("no section is reported. Set report = true for one")
        return self

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.sections]

    @property
    def failure_currents_a(self) -> list[float]:
        return [each.failure_current_a or self.failure_current_a or 0 for each in self.sections]

    def around(self, number: int) -> tuple[list[int], list[int]]:
        """The sections on the same track as this one, and those on others, nearest first."""
        tracks = [each.track for each in self.sections]
        places = [
            tracks[:n].count(each.track) if each.position_m is None else each.position_m
            for n, each in enumerate(self.sections)
        ]
        nearest = sorted(range(len(places)), key=lambda n: abs(places[n] - places[number]))
        return (
            [n for n in nearest if tracks[n] == tracks[number] and n != number],
            [n for n in nearest if tracks[n] != tracks[number]],
        )
