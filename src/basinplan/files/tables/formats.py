"""Telling what a file is by its first bytes, and unpacking one that is compressed."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path

from basinplan import limits
from basinplan.errors import bad_input, listing

_AS_CSV = "Export the series as CSV"
_UNREAD = {
    rb"CDF[\x01\x02\x05]": ("NetCDF", f"{_AS_CSV}, as with xarray's to_dataframe().to_csv()."),
    rb"\x89HDF": ("NetCDF-4 or HDF5", f"{_AS_CSV}, as with xarray's to_dataframe().to_csv()."),
    rb"ZDSS": ("HEC-DSS", "In HEC-DSSVue, tabulate the record and export it as CSV or to Excel."),
    rb"GRIB...[\x01\x02]": ("GRIB", f"{_AS_CSV}, as with ecCodes' grib_get_data."),
    rb"PAR1\x15": ("Parquet", f"{_AS_CSV}, as with pandas' read_parquet().to_csv()."),
    rb"SQLite format 3": ("SQLite", f"{_AS_CSV}, as with sqlite3 -csv -header."),
    rb"....Standard (Jet|ACE) DB": ("Access", f"{_AS_CSV} from Access."),
    rb"MATLAB \d": ("MATLAB", f"{_AS_CSV}, with writetable."),
    rb"RD[XA]\d\n|X\n\0\0": ("R data", f"{_AS_CSV}, with write.csv."),
    rb"%PDF-": ("PDF", "Copy its table into a spreadsheet, and save that."),
    rb"\x89PNG|\xff\xd8\xff": ("picture", "Get the numbers as CSV."),
    rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ": ("compressed", "Unpack it first."),
}
ZIP, OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
XLSX, OTHER_WORKBOOK = "xlsx", "xls, xlsb or ods"


def workbook_kind(data: bytes) -> str:
    """XLSX, OTHER_WORKBOOK, or blank for anything else."""
    if data.startswith(ZIP):
        parts = {"xl/workbook.xml": XLSX} | dict.fromkeys(
            ("xl/workbook.bin", "content.xml"), OTHER_WORKBOOK
        )
        return next((kind for part, kind in parts.items() if part in _listed(data)), "")
    return OTHER_WORKBOOK if data.startswith(OLD_WORKBOOK) else ""


def _listed(data: bytes) -> list[str]:
    try:
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    except zipfile.BadZipFile:
        return []
    return [name for name in names if not re.search(r"(^|/)(__MACOSX|\.(?!\.?/))|/$", name)]


def unpacked(data: bytes, path: Path, member: str | None = None) -> tuple[bytes, bool]:
    """The content of a .gz or .zip, or else the data as they are; and whether `member` was used."""
    is_chosen = False
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.FILE_BYTES + 1)
        elif data.startswith(ZIP) and not workbook_kind(data):
            archive, names = zipfile.ZipFile(io.BytesIO(data)), _listed(data)
            named = [name for name in names if member in (name, Path(name).name)]
            if len(named or names) != 1:
                message = f"this archive holds: {listing(names, 30) or 'nothing'}"
                raise bad_input(message, "Unpack it, or in `import` choose with --sheet.", path)
            data, is_chosen = (
                archive.open((named or names)[0]).read(limits.FILE_BYTES + 1),
                bool(named),
            )
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        remedy = "Fetch it again, or unpack it if it has a password."
        raise bad_input("this compressed file cannot be unpacked", remedy, path) from None
    limits.require_at_most(
        len(data), limits.FILE_BYTES, "bytes or more, unpacked,", "Use less.", path
    )
    for start, (kind, remedy) in _UNREAD.items():
        if re.match(start, data, re.DOTALL):
            raise bad_input(f"this is a {kind} file, which cannot be read", remedy, path)
    return data, is_chosen
