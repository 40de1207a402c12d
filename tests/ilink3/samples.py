"""Frames for tests: random values for any template, and ways to spoil a frame."""

import struct
from decimal import Decimal

from gateway.ilink3.wire import encode, find_layout
from gateway.ilink3.wire import layout as kinds
from gateway.ilink3.wire.schema import LAYOUTS

VERSIONS = range(5, 10)
CHARACTERS = "ABCXYZabcxyz0189 -_\n\x01\xe9\xff"
_HEADER = ["length", "magic", "block_length", "template", "schema", "version"]


def random_values(rng, template, version=9):
    """Every field, as `Message.values` gives it. Nulls and the ends of each range come often."""
    layout = find_layout(template, version)
    values = _block(rng, layout.block)
    for group in layout.groups:
        values[group.name] = [_block(rng, group) for _ in range(rng.randrange(4))]
    return values


def random_frame(rng, template, version=9, **values):
    return encode(template, random_values(rng, template, version) | values, version, max_frame_bytes=0xFFFF)


def every_frame(rng):
    return [random_frame(rng, template, version) for version in VERSIONS for template in LAYOUTS[version]]


def with_header(frame, **changes):
    header = dict(zip(_HEADER, struct.unpack_from("<6H", frame), strict=True)) | changes
    return struct.pack("<6H", *header.values()) + frame[12:]


def resized(frame, **changes):
    """With a length that tells the truth."""
    return with_header(frame, length=len(frame), **changes)


def _block(rng, block):
    return {field.name: _value(rng, field) for field in block.fields}


def _value(rng, field):
    kind = field.type.kind
    if field.constant is not None:
        return field.constant
    if field.optional and rng.random() < 0.3:
        return None
    if field.type.names:
        return rng.choice(list(field.type.names))
    if kind == kinds.TEXT:
        size = rng.choice([field.type.size, rng.randint(1, field.type.size)])
        return "".join(rng.choices(CHARACTERS, k=size))
    if kind in (kinds.BYTES, kinds.DATA):
        return rng.randbytes(field.type.size or rng.choice([0, 9]))
    if kind == kinds.MONTH_YEAR:
        return {"year": rng.randint(2020, 2040), rng.choice(["month", "day", "week"]): rng.randint(1, 5)}
    low, high = field.type.lowest, field.type.highest - field.optional
    number = rng.choice([low, high, rng.randint(0, 100), rng.randint(low, high), rng.randint(low, high)])
    if kind == kinds.INTEGER:
        return number
    return Decimal(f"{number}E{-9 if kind == kinds.PRICE else rng.choice([-128, -9, -2, 0, 3, 126])}")
