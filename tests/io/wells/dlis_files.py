"""Write a small DLIS (RP66 version 1) file: one logical file, with frames of float32 channels."""

import struct

import numpy as np

_FSINGL, _USHORT, _IDENT, _ASCII, _OBNAME, _UNITS, _UVARI = 2, 15, 19, 20, 23, 27, 18


def _ident(text):
    return bytes([len(text)]) + text.encode()


def _name(text, copy=0):
    return bytes([1, copy]) + _ident(text)


def _set(kind, template, objects):
    """``objects`` maps a name to a list of encoded values for each attribute of the template."""
    content = b"\xf0" + _ident(kind)
    content += b"".join(b"\x34" + _ident(label) + bytes([code]) for label, code in template.items())
    for name, attributes in objects.items():
        content += b"\x70" + name
        content += b"".join(b"\x29" + bytes([len(each)]) + b"".join(each) for each in attributes)
    return content


def _record(kind, body, explicit=True):
    pad = max(12 - len(body), len(body) % 2)
    flags = 0x80 * explicit | bool(pad)
    segment = struct.pack(">HBB", len(body) + pad + 4, flags, kind) + body + bytes([pad] * pad)
    return struct.pack(">HBB", len(segment) + 4, 255, 1) + segment


def write_dlis(path, frames, well="", index_type="BOREHOLE-DEPTH"):
    """Each frame maps ``(mnemonic, unit)`` to values, with the index first."""
    header = {_name("0"): [[_ident("1".rjust(10))], [_ident("log".ljust(65))]]}
    channels = {
        _name(mnemonic, k): [[bytes([_FSINGL])], [_ident(unit)], [b"\1"]]
        for k, frame in enumerate(frames)
        for mnemonic, unit in frame
    }
    listed = {
        _name(f"F{k}"): [[_name(mnemonic, k) for mnemonic, _ in frame], [_ident(index_type)]]
        for k, frame in enumerate(frames)
    }
    of_channel = {"REPRESENTATION-CODE": _USHORT, "UNITS": _UNITS, "DIMENSION": _UVARI}
    records = [
        _record(0, _set("FILE-HEADER", {"SEQUENCE-NUMBER": _ASCII, "ID": _ASCII}, header)),
        _record(1, _set("ORIGIN", {"WELL-NAME": _ASCII}, {_name("O"): [[_ident(well)]]})),
        _record(3, _set("CHANNEL", of_channel, channels)),
        _record(4, _set("FRAME", {"CHANNELS": _OBNAME, "INDEX-TYPE": _IDENT}, listed)),
    ]
    for k, frame in enumerate(frames):
        for number, row in enumerate(np.column_stack(list(frame.values())), start=1):
            count = struct.pack(">I", 0xC0000000 | number)
            records.append(_record(0, _name(f"F{k}") + count + row.astype(">f4").tobytes(), False))
    path.write_bytes(b"   1V1.00RECORD 8192" + b"set".ljust(60) + b"".join(records))
    return path
