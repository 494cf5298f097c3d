"""Text in any encoding and with any line ends, to UTF-8 with line feeds."""

import codecs
import re

from dynacd_stream.readers.reading import Report

# UTF-32 comes first, as its little-endian mark starts like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp874", "cp932", "cp949", "cp950", "gb18030"]
_WESTERN = re.compile(r"[\0-\x7fÀ-ÖØ-öø-ÿŠšŽžŒœ‘’“”–—…€°·´ºªµ²®©™«»\xa0]*")
_SAMPLE_BYTES = 2**18
_ENOUGH_TO_GUESS = 40


def to_utf8(data: bytes, encoding: str | None, report: Report) -> bytes:
    """Decode by the file's own mark, else by `encoding`, else by what the bytes allow."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            data, encoding = data[len(mark) :], name
            break
    encoding = encoding or _unmarked_utf16(data[:4096])
    if encoding or not data.isascii():
        data, encoding = _recode(data, encoding, report)
    report.facts["encoding"] = encoding or "utf-8"
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (position := data.find(b"\0")) >= 0:
        raise report.error(
            "a NUL byte: the file is damaged or is not text (for UTF-16, give --encoding)",
            data.count(b"\n", 0, position) + 1,
        )
    return data.removesuffix(b"\x1a")  # The end-of-file mark that DOS's `copy` adds.


def line_ends(head: bytes, encoding: str | None) -> tuple[bytes, bytes]:
    """LF and CR, as they are written in text that starts like this."""
    marked = (name for mark, name in _MARKS if head.startswith(mark))
    name = next(marked, None) or encoding or _unmarked_utf16(head[:4096]) or "utf-8"
    start = len("".encode(name))  # Some codecs begin with a byte-order mark.
    return "\n".encode(name)[start:], "\r".encode(name)[start:]


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _recode(data: bytes, encoding: str | None, report: Report) -> tuple[bytes, str]:
    name = encoding or "utf-8"
    try:
        text = data.decode(name)
        return (data if name == "utf-8" else text.encode()), name
    except UnicodeDecodeError as error:
        position = error.start
    except UnicodeError as error:
        raise report.error(f"the text is not {name} ({error}): check --encoding") from None
    before = data[:position].decode(name, "replace")
    line = (before.count("\n") or before.count("\r")) + 1
    problem = f"byte 0x{data[position]:02x} is not valid {name}"
    if encoding:
        raise report.error(f"{problem}: the file is cut or damaged, or needs --encoding", line)
    sample = data[max(0, position - 100) : position + _SAMPLE_BYTES]
    if b"\0" in sample:
        raise report.error("this is neither text nor Parquet, nor packed in a known way")
    words = set(re.findall(rb"[A-Za-z\x80-\xff]+", sample))
    words = {word for word in words if not word.isascii()}
    valid = sum(not letter.isascii() for letter in before[-_SAMPLE_BYTES:])
    valid += sum(_decodes(word, "utf-8") for word in words)
    if valid >= len(words) / 2:
        raise report.error(
            f"{problem}, though other text is: the file is cut, or mixes encodings. "
            "Mend the line, or give --encoding",
            line,
        )
    guesses = _code_pages(b" ".join(sorted(words)), sample)
    if len(guesses) != 1 or not _decodes(data, guess := guesses[0]):
        raise report.error(
            f"{problem}, and the encoding is unclear: name it with --encoding "
            f"(perhaps {', '.join(guesses or _CODE_PAGES)})",
            line,
        )
    report.notes.append(f"the text is not UTF-8 and was read as {guess}; --encoding names another")
    return data.decode(guess).encode(), guess


def _code_pages(words: bytes, sample: bytes) -> list[str]:
    """The code pages that these words may be in; just one only if it is safe to use unasked."""
    foreign = sum(byte >= 0x80 for byte in words)
    # Western text has an accent here and there among plain letters; other scripts come in runs.
    if (
        len(re.findall(rb"[\x80-\xff](?=[\x80-\xff])", words)) * 2
        <= len(re.findall(rb"[A-Za-z]", words))
        and not re.search(rb"[\x80-\xff]{4}", words)
        and _WESTERN.fullmatch(words.decode("cp1252", "replace"))
    ):
        return ["cp1252"]

    from charset_normalizer import from_bytes

    lines = [line for line in sample.splitlines()[:-1] or [sample] if not line.isascii()]
    fields = {field for line in lines for field in re.split(rb"[,;\t ]", line)}
    text = b" ".join(sorted(field for field in fields if not field.isascii()))
    matches = list(from_bytes(text, cp_isolation=_CODE_PAGES, preemptive_behaviour=False))
    if not matches or foreign < _ENOUGH_TO_GUESS:
        return []
    best, *others = matches
    leads = all(
        other.chaos > best.chaos + 0.05 or other.coherence < best.coherence - 0.1
        for other in others
    )
    if best.chaos < 0.1 and leads:
        return [best.encoding]
    return [match.encoding for match in matches] if others else []


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
