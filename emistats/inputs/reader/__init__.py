"""Files and pipes as people save them, read into tables and rows."""

from emistats.inputs.reader.reading import read_table
from emistats.inputs.reader.stream import stream_rows

__all__ = ["read_table", "stream_rows"]
