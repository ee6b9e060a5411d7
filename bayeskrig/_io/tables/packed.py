"""Compressed files and zip archives, unpacked no further than the limits allow."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bayeskrig._io.tables import file_limits

_COMPRESSORS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def unpack(data: bytes) -> bytes:
    """What a gzip, bzip2 or xz file holds, or the only file in a zip archive; else `data`."""
    for signature, open_packed in _COMPRESSORS.items():
        if re.match(signature, data):
            unpacked = bytearray()
            with _reporting_damage(), open_packed(io.BytesIO(data)) as stream:
                while chunk := stream.read(1 << 20):
                    unpacked += chunk
                    file_limits.check_unpacked(len(unpacked), packed=len(data))
            return bytes(unpacked)
    if len(names := members(data)) == 1:
        with _reporting_damage(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            return archive.read(names[0])
    return data


def members(data: bytes) -> list[str]:
    """The names of the files in a zip archive; none if `data` is something else."""
    if not data.startswith(b"PK\x03\x04"):
        return []
    with _reporting_damage(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = [member for member in archive.infolist() if not member.filename.endswith("/")]
    # The declared sizes can be trusted, because zipfile never unpacks beyond them.
    file_limits.check_unpacked(sum(file.file_size for file in files), packed=len(data))
    return [file.filename for file in files if not file.filename.startswith("__MACOSX/")]


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except file_limits.LimitError:
        raise
    except (
        EOFError,
        OSError,
        RuntimeError,
        ValueError,
        lzma.LZMAError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ValueError(
            "The file cannot be unpacked: it is damaged, cut short or protected by a password."
        ) from error
