"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "alarms",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("phase", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("at_m", sa.Double(), nullable=False),
        sa.Column("unix_s", sa.Double(), nullable=False),
        sa.Column("segment", sa.Text()),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("acknowledged_s", sa.Double()),
        sa.Column("acknowledged_by", sa.Text()),
        sa.Column("note", sa.Text()),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("unit", "stream", "seq", name="alarms_once"),
    )
    op.create_index("alarms_by_segment", "alarms", ["segment"])
    op.create_index("alarms_by_subject", "alarms", ["unit", "subject", "phase", "unix_s"])
    op.create_index("alarms_by_time", "alarms", ["unix_s"])
    op.create_table(
        "circuits",
        sa.Column("section", sa.Text(), nullable=False),
        sa.Column("unix_s", sa.Double(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("section", "unix_s"),
    )
    op.create_table(
        "counters",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("total", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "facts",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.LargeBinary(), nullable=False),
        sa.Column("until_s", sa.Double()),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "gone",
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("first_seq", sa.BigInteger(), nullable=False),
        sa.Column("last_seq", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("unit", "stream", "first_seq", "last_seq"),
    )
    op.create_table(
        "logins",
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("until_s", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("token_hash"),
    )
    op.create_table(
        "observations",
        sa.Column("segment", sa.Text(), nullable=False),
        sa.Column("unix_s", sa.Double(), nullable=False),
        sa.Column("source", sa.Integer(), nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("top6_mm", sa.Double()),
        sa.Column("align10_mm", sa.Double()),
        sa.PrimaryKeyConstraint("segment", "unix_s", "source", "unit", "stream"),
    )
    op.create_table(
        "readings",
        sa.Column("unix_s", sa.Double(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("received_s", sa.Double(), nullable=False),
        sa.Column("used", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("unix_s", "name"),
    )
    op.create_index("readings_to_use", "readings", ["used", "unix_s"])
    op.create_table(
        "records",
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("unix_s", sa.Double(), nullable=False),
        sa.Column("received_s", sa.Double(), nullable=False),
        sa.Column("segment", sa.Text()),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("unit", "stream", "seq"),
    )
    op.create_index("records_by_age", "records", ["received_s"])
    op.create_index("records_by_segment", "records", ["segment", "kind", "unix_s"])
    op.create_index("records_by_unit", "records", ["unit", "kind", "unix_s"])
    op.create_table(
        "rejects",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("received_s", sa.Double(), nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "repairs",
        sa.Column("section", sa.Text(), nullable=False),
        sa.Column("unix_s", sa.Double(), nullable=False),
        sa.Column("used", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("section", "unix_s"),
    )
    op.create_table(
        "segments",
        sa.Column("segment", sa.Text(), nullable=False),
        sa.Column("on_route", sa.Boolean(), nullable=False),
        sa.Column("line", sa.Text()),
        sa.Column("start_m", sa.Double()),
        sa.Column("end_m", sa.Double()),
        sa.Column("lat", sa.Double()),
        sa.Column("lon", sa.Double()),
        sa.Column("changed_s", sa.Double(), nullable=False),
        sa.Column("changes", sa.BigInteger(), nullable=False),
        sa.Column("fused_changes", sa.BigInteger(), nullable=False),
        sa.Column("stale", sa.Boolean(), nullable=False),
        sa.Column("unpublished", sa.Boolean(), nullable=False),
        sa.Column("state", sa.Text()),
        sa.Column("top6_mm", sa.Double()),
        sa.Column("due_s", sa.Double()),
        sa.Column("calibrated", sa.Boolean()),
        sa.Column("quality_class", sa.Text()),
        sa.Column("quality_s", sa.Double()),
        sa.PrimaryKeyConstraint("segment"),
    )
    op.create_index("segments_to_fuse", "segments", ["stale", "changed_s"])
    op.create_index("segments_to_publish", "segments", ["unpublished"])
    op.create_table(
        "settlements",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("uploaded_s", sa.Double(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("site"),
    )
    op.create_table(
        "streams",
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("stream", sa.Text(), nullable=False),
        sa.Column("last_seq", sa.BigInteger(), nullable=False),
        sa.Column("settled_seq", sa.BigInteger(), nullable=False),
        sa.Column("missing", sa.BigInteger(), nullable=False),
        sa.Column("gone", sa.BigInteger(), nullable=False),
        sa.Column("closed", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("unit", "stream"),
    )
    op.create_table(
        "units",
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("heard_s", sa.Double(), nullable=False),
        sa.Column("status", sa.Text()),
        sa.Column("live", sa.Text()),
        sa.PrimaryKeyConstraint("unit"),
    )
    op.create_table(
        "users",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
