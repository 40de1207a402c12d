"""An independent reader: PyPI's `sbe` with CME's XML. For tests that are marked `reference`.

    assert_sbe_agrees(frame)                                 # it reads every field as we do
    assert_sbe_agrees(frame, ClOrdID="A1", Price=Decimal(5)) # and these are the values that were meant

What `sbe` 0.4.3 gets wrong or leaves out, and what is done about it here:

1. It reads every array of characters as ASCII, cuts it at a null, drops other bytes and strips white space,
   which spoils a signature. Each such type is given an encoding that it does not know, so it gives the bytes.
2. It ignores sinceVersion. For versions 6 and 7, which have no XML, what came later is cut from version 8's.
3. It leaves constants out. They are taken from the XML.
4. It gives the length of Credentials and not its bytes. They are taken from the end of the frame.
5. It gives b"\\0" for a null character enum, and None for a null numeric one. Both become None.
6. It gives None for a value that an enum does not list. So such a frame fails the comparison.
7. It does not look at the frame's length or magic number, and ignores spare bytes. The first two are
   checked here.
"""

import io
import os
import struct
from decimal import Decimal
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import sbe

from gateway.ilink3.wire import parse


def assert_sbe_agrees(frame, **meant):
    """Gives the values, in the form of `Message.values`."""
    theirs, ours = sbe_values(frame), parse(frame).values()
    differences = {
        name: {"sbe": theirs.get(name, "absent"), "ours": ours.get(name, "absent")}
        for name in theirs | ours
        if theirs.get(name, ...) != ours.get(name, ...)
    }
    assert not differences, differences
    found = {name: theirs[name] for name in meant}
    assert found == meant, f"sbe read {found}, but {meant} was meant"
    return theirs


def sbe_values(frame):
    length, magic, _, template, schema_id, version = struct.unpack_from("<6H", frame)
    assert (length, magic, schema_id) == (len(frame), 0xCAFE, 8)
    schema, constants = _schema(version)
    return _block(schema.messages[template].fields, schema.decode(frame[4:]).value, constants, frame)


def reference_folder():
    return Path(os.environ["CROSSGATE_REFERENCE_DIR"], "ilink3")


@cache
def schema_xml(version):
    """CME's XML of that version; for 6 and 7, that of 8 without what came later."""
    root = ElementTree.parse(reference_folder() / f"schema-v{8 if version in (6, 7) else version}.xml")
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if int(child.get("sinceVersion", 0)) <= version]
    return root.getroot()


@cache
def _schema(version):
    root = schema_xml(version)
    schema = sbe.Schema.parse(io.BytesIO(ElementTree.tostring(root)))
    for type in schema.types.values():
        if isinstance(type, sbe.Type):
            type.characterEncoding = "bytes"
    constants = {
        it.get("name"): it.text if it.get("primitiveType") == "char" else int(it.text)
        for it in root.iter("type")
        if it.get("presence") == "constant"
    }
    return schema, constants


def _block(fields, decoded, constants, frame):
    values = {}
    for field in fields:
        if isinstance(field, sbe.Group):
            values[field.name] = [_block(field.fields, it, constants, frame) for it in decoded[field.name]]
        elif field.type.name in constants:
            values[field.name] = constants[field.type.name]
        elif field.name == "HMACSignature":
            values[field.name] = decoded[field.name]
        elif field.type.name == "DATA":
            values[field.name] = frame[len(frame) - decoded[field.name]["length"] :]
        else:
            values[field.name] = _value(field.type, decoded[field.name], constants)
    return values


def _value(type, value, constants):
    if isinstance(type, sbe.Enum):
        text = {it.name: it.value for it in type.valid_values}.get(value)
        return text if text is None or type.encodingType.name.lower().startswith("char") else int(text)
    if isinstance(type, sbe.Set):
        return sum(1 << it.value for it in type.choices if it.name in value)
    if isinstance(value, bytes):
        text = value.partition(b"\0")[0].decode("latin-1")
        return None if not text and type.presence == sbe.Presence.OPTIONAL else text
    if isinstance(value, dict) and "mantissa" in value:
        mantissa, exponent = value["mantissa"], value.get("exponent", constants["exponent"])
        return None if None in (mantissa, exponent) else Decimal(f"{mantissa}E{exponent}")
    if isinstance(value, dict):
        return {part: it for part, it in value.items() if it is not None} or None
    return value
