"""Files and pipes as people save them, read into tables and rows."""

from emistats.inputs.tables.reading import read_table
from emistats.inputs.tables.stream import stream_rows

__all__ = ["read_table", "stream_rows"]
