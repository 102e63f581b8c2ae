"""Bytes as text, when nobody has said what their encoding is."""

from __future__ import annotations

import codecs
import re
from contextlib import suppress
from itertools import islice

from wsurv.errors import DataError, warn

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Western European text has accents here and there. Other code pages, read as cp1252, give runs
# of them, and symbols inside words.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{4}|(?<![A-Za-z\x80-\xff])[\xc0-\xff]{2,3}(?![A-Za-z\x80-\xff])|[\x80-\xbf]{3}"
    rb"|[\x81-\x83\x86-\x89\x8d\x8f\x90\x98\x9d\x9f\xa2\xa4\xa6\xa8\xac\xaf\xb6\xb8]"
    rb"|[\xa3\xa5\xb3\xb9\xbc-\xbe][A-Za-z\xc0-\xff]|[\xc2\xc3][\x80-\xbf]"
)
# Tables hold names, not prose, so detectors that count the frequencies of letters fail on them.
# These are spellings that Western languages lack, and that their neighbours' letters turn into.
_MISSPELT = re.compile(
    r"[a-z]õ(?!e[sm]?\b)|\bõ|(?<![oq])(?<!\b[smd])(?<!br|fl|\bb.|je|ch)û(?!ch)"  # Hungarian
    r"|[ìòù][a-z]{2}|[aeiou]è[aiouk]|è[aiouk]|\bè[a-z]{3}|ø[íáéì]|[iy]æ\b"  # Czech, Croatian
    r"|[a-z][ºª¿][a-z]|\b[ºª¿](?=[a-z]+[óêæñ³])|ã[a-df-hj-nprt-z]|ñ[b-df-hj-np-tv-z]"  # Polish...
)
_TURKISH, _ICELANDIC = set("ýþð"), set("áéíóúæ")
_ALPHABETS = [
    ("Hungarian", "cp1250", "áéíóöőúüű"),
    ("Turkish", "cp1254", "âçğ\u0131İîöşûü"),
    ("Polish", "cp1250", "ąćęłńóśźż"),
    ("Czech or Slovak", "cp1250", "áäčďéěíĺľňóôŕřšťúůýž"),
    ("Croatian or Slovene", "cp1250", "čćđšž"),
    ("Romanian", "cp1250", "ăâîşţ"),
]
_DECLARED = re.compile(rb"""<(?:meta|\?xml)[^<>]*?(?:charset|encoding) *= *["']?([\w-]+)""", re.I)
# Browsers take these names for Windows' larger code pages, as the pages' writers meant them.
_SUPERSETS = {"iso8859-1": "cp1252", "iso8859-9": "cp1254", "shift_jis": "cp932", "gb2312": "gbk"}
_ACCENT = re.compile(rb"[\x80-\xff]")
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_SAMPLE = 20_000


def decode(content: bytes, encoding: str | None) -> str:
    """The text, in the encoding that is marked, given, evident, or else guessed with a warning."""
    marked = next((e for mark, e in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    head = content[:400]
    if not (marked or encoding) and head.count(0) > len(head) / 3:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    codec = marked or encoding
    try:
        return content.decode(codec or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        if codec:
            raise _unreadable(content, error.start, codec) from None
    return _as_declared(content) or _from_code_page(content)


def _as_declared(content: bytes) -> str | None:
    """A web page or XML in the encoding that it names, if it is valid in that."""
    if content[:400].lstrip().startswith(b"<") and (named := _DECLARED.search(content[:4096])):
        with suppress(LookupError, UnicodeDecodeError):
            name = named[1].decode().lower().removeprefix("x-")
            codec = codecs.lookup(name.replace("windows-874", "cp874")).name
            # What reached this far has no zero bytes, so it is not the UTF-16 that it may claim.
            return None if codec.startswith("utf") else content.decode(_SUPERSETS.get(codec, codec))
    return None


def _from_code_page(content: bytes) -> str:
    words = _accented_words(content)
    western = " ".join(word.decode("cp1252", "replace") for word in words).lower()
    foreign, letters = _not_western(content), set(western)
    if foreign or _MISSPELT.search(western) or (letters & _TURKISH and not letters & _ICELANDIC):
        for language, codec, alphabet in _ALPHABETS:
            read = [word.decode(codec, "replace") for word in words]
            fits = sum(_is_spelt_with(word, alphabet) for word in read)
            if fits < 0.8 * len(read) or "\ufffd" in (text := content.decode(codec, "replace")):
                continue
            changed = [
                word for word in read if word.encode(codec) != word.encode("cp1252", "ignore")
            ]
            if changed:
                warn(
                    f"The file's encoding is a guess: it is read as {language}, with words such "
                    f"as {changed[0]!r}. Pass encoding={codec!r} if that is right, or else "
                    "another, such as encoding='cp1252' (Western)."
                )
            return text
    if foreign:
        raise _unreadable(content, foreign.start(), "UTF-8 or Western European")
    return content.decode("cp1252")


def _accented_words(content: bytes) -> list[bytes]:
    places = (accent.start() for accent in islice(_ACCENT.finditer(content), _SAMPLE))
    nearby = {content[max(place - 30, 0) : place + 30] for place in places}
    words = {word for text in nearby for word in _WORD.findall(b" " + text) if not word.isascii()}
    # A lone sign, such as that of a currency, is in no alphabet.
    return sorted(word for word in words if len(word) > 2)


def _is_spelt_with(word: str, alphabet: str) -> bool:
    accented = {letter for letter in word if not letter.isascii()}
    return accented <= {*alphabet, *alphabet.upper()} and any(map(str.isascii, word))


def _not_western(content: bytes) -> re.Match[bytes] | None:
    match = _NOT_WESTERN.search(content)
    if not match and re.search(rb"[\x8a\x8e\x9a\x9e]", content):
        # S and Z with a caron suggest Central Europe, which matters where its letters differ.
        return re.search(rb"[\xc8\xcc\xcf\xd2\xd8\xe6\xe8\xec\xef\xf0\xf2\xf8\xf9]", content)
    return match


def _unreadable(content: bytes, place: int, expected: str) -> DataError:
    return DataError(
        f"Line {len(content[: place + 1].splitlines())} is not {expected} text near "
        f"{content[max(place - 10, 0) : place + 10]!r}. Name the file's encoding: "
        "encoding='cp1252' (Western), 'cp1250' (Central European), 'cp1254' (Turkish), "
        "'cp1251' (Cyrillic), 'cp932' (Japanese), 'gbk' (Chinese) or another."
    )
