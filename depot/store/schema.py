"""The tables. Times are Unix seconds; a `body` or `state` is a record as JSON.

A change here needs a new script in `migrations/versions`; a test compares the two.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData()

records = Table(
    "records",
    metadata,
    Column("unit", Text, primary_key=True),
    Column("stream", Text, primary_key=True),
    Column("seq", BigInteger, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("unix_s", Double, nullable=False),  # If the record has no time, when it came.
    Column("received_s", Double, nullable=False),
    Column("segment", Text),
    Column("body", Text, nullable=False),
    Index("records_by_unit", "unit", "kind", "unix_s"),
    Index("records_by_segment", "segment", "kind", "unix_s"),
    Index("records_by_age", "received_s"),
)

streams = Table(
    "streams",
    metadata,
    Column("unit", Text, primary_key=True),
    Column("stream", Text, primary_key=True),
    Column("last_seq", BigInteger, nullable=False),  # The highest that is known to exist.
    Column("settled_seq", BigInteger, nullable=False),  # Up to here, each is stored or gone.
    Column("missing", BigInteger, nullable=False),
    Column("gone", BigInteger, nullable=False),
    Column("closed", Boolean, nullable=False),  # The unit has said where it ends.
)

gone = Table(
    "gone",
    metadata,
    Column("unit", Text, primary_key=True),
    Column("stream", Text, primary_key=True),
    Column("first_seq", BigInteger, primary_key=True),
    Column("last_seq", BigInteger, primary_key=True),
)

units = Table(
    "units",
    metadata,
    Column("unit", Text, primary_key=True),
    Column("heard_s", Double, nullable=False),
    Column("status", Text),
    Column("live", Text),
)

observations = Table(
    "observations",
    metadata,
    Column("segment", Text, primary_key=True),
    Column("unix_s", Double, primary_key=True),
    Column("source", Integer, primary_key=True),
    Column("unit", Text, primary_key=True),  # Empty for an upload.
    Column("stream", Text, primary_key=True),
    Column("top6_mm", Double),
    Column("align10_mm", Double),
)

segments = Table(
    "segments",
    metadata,
    Column("segment", Text, primary_key=True),
    Column("on_route", Boolean, nullable=False),
    Column("line", Text),
    Column("start_m", Double),
    Column("end_m", Double),
    Column("lat", Double),
    Column("lon", Double),
    Column("changed_s", Double, nullable=False),
    Column("changes", BigInteger, nullable=False),
    Column("fused_changes", BigInteger, nullable=False),
    Column("stale", Boolean, nullable=False),
    Column("unpublished", Boolean, nullable=False),
    Column("state", Text),
    Column("top6_mm", Double),
    Column("due_s", Double),  # When it is expected to reach a limit.
    Column("calibrated", Boolean),
    Column("quality_class", Text),
    Column("quality_s", Double),
    Index("segments_to_fuse", "stale", "changed_s"),
    Index("segments_to_publish", "unpublished"),
)

alarms = Table(
    "alarms",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("unit", Text, nullable=False),
    Column("stream", Text, nullable=False),
    Column("seq", BigInteger, nullable=False),
    Column("type", Text, nullable=False),
    Column("phase", Text, nullable=False),
    Column("subject", Text, nullable=False),  # What an opening shares with its clearing.
    Column("at_m", Double, nullable=False),  # Of a defect; 0 for other alarms.
    Column("unix_s", Double, nullable=False),
    Column("segment", Text),
    Column("body", Text, nullable=False),
    Column("acknowledged_s", Double),
    Column("acknowledged_by", Text),
    Column("note", Text),
    UniqueConstraint("unit", "stream", "seq", name="alarms_once"),
    Index("alarms_by_subject", "unit", "subject", "phase", "unix_s"),
    Index("alarms_by_time", "unix_s"),
    Index("alarms_by_segment", "segment"),
)

rejects = Table(
    "rejects",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("received_s", Double, nullable=False),
    Column("topic", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("payload", LargeBinary, nullable=False),
)

counters = Table(
    "counters",
    metadata,
    Column("name", Text, primary_key=True),
    Column("total", BigInteger, nullable=False),
)

facts = Table(
    "facts",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", LargeBinary, nullable=False),
    Column("until_s", Double),
)

users = Table(
    "users",
    metadata,
    Column("name", Text, primary_key=True),
    Column("password_hash", Text, nullable=False),
)

logins = Table(
    "logins",
    metadata,
    Column("token_hash", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("until_s", Double, nullable=False),
)

readings = Table(
    "readings",
    metadata,
    Column("unix_s", Double, primary_key=True),
    Column("name", Text, primary_key=True),  # A section, or rain.
    Column("value", Double, nullable=False),
    Column("received_s", Double, nullable=False),
    Column("used", Boolean, nullable=False),
    Index("readings_to_use", "used", "unix_s"),
)

repairs = Table(
    "repairs",
    metadata,
    Column("section", Text, primary_key=True),
    Column("unix_s", Double, primary_key=True),
    Column("used", Boolean, nullable=False),
)

circuits = Table(
    "circuits",
    metadata,
    Column("section", Text, primary_key=True),
    Column("unix_s", Double, primary_key=True),
    Column("body", Text, nullable=False),
)

settlements = Table(
    "settlements",
    metadata,
    Column("site", Text, primary_key=True),
    Column("uploaded_s", Double, nullable=False),
    Column("body", Text, nullable=False),  # A list of records.
)
