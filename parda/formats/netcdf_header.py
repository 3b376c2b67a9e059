"""The size that a classic NetCDF file (CDF-1, 2 or 5) must have, according to its header.

The NetCDF library reads the missing end of such a file as zeros, without complaint.
"""

import math
import mmap
import struct

CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
_INT32, _INT64 = struct.Struct(">I"), struct.Struct(">Q")
_TYPE_AND_COUNT = {_INT32: struct.Struct(">II"), _INT64: struct.Struct(">IQ")}


def _padded(size: int) -> int:
    return (size + 3) & ~3


class _Header:
    """A cursor in the header. Reading past the end of the file raises struct.error."""

    def __init__(self, content: mmap.mmap) -> None:
        self.content = content
        self.position = 4
        self.count_format = _INT64 if content[3] == 5 else _INT32
        self.offset_format = _INT32 if content[3] == 1 else _INT64

    def number(self, layout: struct.Struct) -> int:
        (value,) = layout.unpack_from(self.content, self.position)
        self.position += layout.size
        return value

    def count(self) -> int:
        return self.number(self.count_format)

    def list_length(self) -> int:
        self.position += 4
        return self.count()

    def skip_name(self) -> None:
        length = self.count()
        if length == 0:
            raise ValueError("a name is empty")
        self.position += _padded(length)

    def skip_attributes(self) -> None:
        # Written out, because an Argo file has hundreds of attributes and a run opens thousands of files.
        count = self.list_length()
        content, position, count_format = self.content, self.position, self.count_format
        type_and_count = _TYPE_AND_COUNT[count_format]
        for _ in range(count):
            position += count_format.size + (count_format.unpack_from(content, position)[0] + 3 & ~3)
            kind, length = type_and_count.unpack_from(content, position)
            position += type_and_count.size + (_TYPE_BYTES[kind] * length + 3 & ~3)
        self.position = position


def declared_size(content: mmap.mmap) -> int | None:
    """Bytes up to the end of the last value; None if the header itself is incomplete or damaged."""
    try:
        return _end_of_data(_Header(content))
    except (struct.error, LookupError, ValueError, OverflowError):
        return None


def _end_of_data(header: _Header) -> int:
    record_count = header.count()
    if record_count == 256**header.count_format.size - 1:  # written as a stream: the count is unknown
        record_count = 0
    lengths = []
    for _ in range(header.list_length()):
        header.skip_name()
        lengths.append(header.count())
    header.skip_attributes()

    ends, in_records = [], []
    for _ in range(header.list_length()):
        header.skip_name()
        shape = [lengths[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        size = _TYPE_BYTES[header.number(_INT32)] * math.prod(length for length in shape if length)
        header.count()  # the stored size, which overflows for large variables
        begin = header.number(header.offset_format)
        if shape and shape[0] == 0:
            in_records.append((begin, size))
        else:
            ends.append(begin + size)

    if record_count:
        # A lone record variable is stored without padding.
        stride = sum(_padded(size) if len(in_records) > 1 else size for _, size in in_records)
        ends += [begin + (record_count - 1) * stride + size for begin, size in in_records]
    return max([header.position, *ends])
