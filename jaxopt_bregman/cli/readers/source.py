"""An input file: how to read it, how large it may be, and its bytes and text."""

import bz2
import codecs
import dataclasses
import gzip
import importlib
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

MEGABYTE = 10**6
DEFAULT_LIMIT = 512 * MEGABYTE

_STREAMS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_CORRUPT = EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError
# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def require_within(limit: float, size: float, what: str) -> None:
    """Refuse something of `size` bytes, if that is beyond the limit."""
    if size > limit:
        raise ValueError(
            f"{what} takes at least {size / MEGABYTE:.4g} MB, beyond the limit of "
            f"{limit / MEGABYTE:.4g} MB. To allow it, raise input.max_megabytes."
        )


def optional(module: str, purpose: str) -> Any:
    """Import a package of the `cli` extra, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            f"{purpose} needs the package {module.split('.')[0]}. Install jaxopt-bregman with its "
            'cli extra: pip install ".[cli]" in a clone.'
        ) from None


@dataclasses.dataclass(frozen=True)
class Source:
    """A file and the user's word on whatever it leaves open. None means: work it out.

    Attributes:
        limit: In bytes, on the file, on what it unpacks to, and on its numbers in float64.
        note: Is told of each decision that the user might want to overrule.
        rows: The first and last row to read, as a spreadsheet numbers them.
    """

    path: Path
    limit: float = DEFAULT_LIMIT
    note: Callable[[str], None] = lambda text: None
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    key: str | None = None
    rows: tuple[int, int] | None = None
    header: bool | None = None
    labels: bool | None = None
    ignore_case: bool | None = None

    def __str__(self) -> str:
        return self.path.name

    @property
    def kind(self) -> str:
        """The format: as given, or else the extension under any compression."""
        if self.format is not None:
            return self.format.lower().lstrip(".")
        name = self.path
        if name.suffix.lower() == ".zip":
            with self.archive() as archive:
                name = Path(self._only_member(archive).filename)
        elif name.suffix.lower() in _STREAMS:
            name = name.with_suffix("")
        return name.suffix.lower().lstrip(".")

    def require(self, size: float, what: str = "") -> None:
        """Refuse a file that would take `size` bytes, if that is beyond the limit."""
        require_within(self.limit, size, f"{self}{what}")

    def _on_disk(self) -> Path:
        if not self.path.is_file():
            cause = "is not a regular file" if self.path.exists() else "does not exist"
            raise ValueError(f"{self.path} {cause}.")
        self.require(self.path.stat().st_size)
        return self.path

    @contextmanager
    def decoding(self, what: str, *errors: type[Exception]) -> Iterator[None]:
        """Report the `errors` of a library as damage to this file."""
        damage: tuple[type[Exception], ...] = *_CORRUPT, *errors
        try:
            yield
        except damage as error:
            raise ValueError(f"{self} cannot be read as {what}: {error}") from None

    def archive(self, stream: IO[bytes] | None = None) -> zipfile.ZipFile:
        """The file as a zip archive. No member can be read beyond the size that it declares."""
        file = self._on_disk() if stream is None else stream
        with self.decoding("a zip archive, which xlsx and npz files are too"):
            archive = zipfile.ZipFile(file)
        self.require(sum(member.file_size for member in archive.infolist()), ", unpacked,")
        return archive

    def _only_member(self, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
        files = [x for x in archive.infolist() if not (x.is_dir() or "__MACOSX" in x.filename)]
        if len(files) != 1:
            raise ValueError(f"{self} holds {len(files)} files. Unpack it, and name one of them.")
        return files[0]

    def bytes(self) -> bytes:
        """The content, unpacked. A stream is measured first, without keeping any of it."""
        path, suffix = self._on_disk(), self.path.suffix.lower()
        if suffix == ".zip":
            with self.archive() as archive, self.decoding("a zip archive"):
                return archive.read(self._only_member(archive))
        if suffix not in _STREAMS:
            return path.read_bytes()
        with self.decoding(f"a {suffix} file"), _STREAMS[suffix](path) as stream:
            size = 0
            while block := stream.read(MEGABYTE):
                size += len(block)
                self.require(size, ", unpacked,")
            stream.seek(0)
            return stream.read()

    def text(self) -> str:
        """The content as text, with one kind of line end."""
        data = self.bytes()
        encoding = self.encoding or _evident_encoding(data)
        try:
            text = data.decode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"{self}: there is no text encoding {encoding!r}.") from None
        except UnicodeError as error:
            text = self._legacy_text(data, encoding, error)
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise ValueError(f"{self} is not text: line {line} holds a null character.")
        return text.removeprefix("\ufeff")

    def _legacy_text(self, data: Any, encoding: str | None, error: UnicodeError) -> str:
        """Code pages agree on digits and separators, so a wrong guess can only garble names."""
        if encoding is None:
            try:
                text = data.decode("cp1252")
            except UnicodeError:
                pass
            else:
                self.note(
                    f"{self} is not UTF-8, and is read as Windows-1252. If not, set encoding."
                )
                return text
        raise ValueError(
            f"{self} is not text in {encoding or 'UTF-8 or Windows-1252'} ({error}). "
            'Set encoding, for example to "cp1251" or "shift_jis".'
        )


def _evident_encoding(data: bytes) -> str | None:
    """From a byte-order mark, or from the zeros that UTF-16 puts beside digits and separators."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:4096:2], data[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > max(len(zeros) / 4, 4 * others.count(0)):
            return encoding
    return None
