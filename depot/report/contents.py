"""Which plots a set of records calls for."""

from depot.report import calibration, fusion, plan, settlement
from depot.report.page import Section
from edge.messages import Record

SUBJECTS = (calibration, fusion, plan, settlement)


def sections_of(records: list[Record]) -> list[Section]:
    return [section for subject in SUBJECTS for section in subject.sections(records)]
