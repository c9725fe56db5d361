"""Turns a file's bytes into text. A code page does not name itself, so it has to be told from the text."""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Iterable

import charset_normalizer

from .._common.messages import InputError, log

_CODE_PAGES = (
    "cp1252 cp1250 mac_roman cp850 cp1251 cp1253 cp1254 cp1257 cp932 gb18030 cp949 cp950 cp1255 cp1256 cp874"
)
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def _by_code_page(data: bytes, buses: Iterable[str]) -> str:
    """The right one spells the network's buses. Among those that do, the words decide."""
    accented = [bus for bus in buses if not bus.isascii()]
    texts = {}
    for page in _CODE_PAGES.split():
        with contextlib.suppress(UnicodeDecodeError):
            texts[page] = data.decode(page)
    spelled = {page: sum(bus in text for bus in accented) for page, text in texts.items()}
    pages = [page for page in texts if spelled[page] == max(spelled.values())]
    if len({texts[page] for page in pages}) == 1:
        return texts[pages[0]]
    cells = dict.fromkeys(cell for cell in re.split(rb"[,;\t\r\n]", data) if not cell.isascii())
    words = b" ".join(cells)
    page = pages[0]
    # Single accents within words are Western. Detection fails on a few of those, so the usual page stays.
    if len(b"".join(re.findall(rb"[\x80-\xff]{3,}", words))) > len(re.findall(rb"[\x80-\xff]", words)) / 3:
        match = charset_normalizer.from_bytes(
            b" ".join([words] * 4), cp_isolation=pages, threshold=1.0
        ).best()
        page = page if match is None else match.encoding
    log.warning(
        "The file does not name its encoding, and is read as %s. Save it as UTF-8 if text looks wrong.", page
    )
    return data.decode(page)


def decode(data: bytes, buses: Iterable[str]) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return data.decode(encoding)
    even = data[:200:2].count(0)
    odd = data[1:200:2].count(0)
    if abs(even - odd) > len(data[:200]) / 5:
        return data.decode("utf-16-le" if odd > even else "utf-16-be")
    if b"\0" in data:
        line = data[: data.index(b"\0")].count(b"\n") + 1
        raise InputError(f"line {line} holds NUL bytes, so the file is damaged or not text. Save it again.")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return _by_code_page(data, buses)
