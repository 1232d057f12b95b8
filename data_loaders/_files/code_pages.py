"""Telling apart the code pages of scripts other than the Latin one.

Most of them can decode each other's bytes. A table's names are too few and too unlike prose for
letter frequencies alone, so a reading must first give everyday letters, in well-formed words.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import partial

from arealzoo.data_loaders._errors import InputError

_SAMPLE_BYTES = 10**6
_PLAUSIBLE = 0.9  # the share of words that a reading must get right
_ENOUGH_LETTERS = 12  # distinct ones, from which chance is no longer a likely cause
_TWO_BYTES = ("cp932", "cp950", "cp949", "gb18030", "euc_jp")
_WORD = re.compile(r"[^\0-\x40\x5b-\x60\x7b-\x7f\xa0\u2010-\u2027\u3000-\u3002\uff01-\uff20]+")


def _in_alphabet(script: str, word: str) -> bool:
    is_cased = word.islower() or word.isupper() or word.istitle() or word == word.swapcase()
    misplaces_sigma = "ς" in word[:-1] or re.search("[ךםןףץ].", word)  # these only end a word
    in_script = all(unicodedata.name(letter, "").startswith(script) for letter in word)
    return is_cased and in_script and not misplaces_sigma


def _in_rows(standard: str, rows: list[range], word: str) -> bool:
    """East Asian standards keep their everyday characters in rows of their own."""
    codes = (letter.encode(standard, "replace") for letter in word if not letter.isascii())
    return all(len(code) == 2 and any(code[0] in each for each in rows) for code in codes)


_JAPANESE = partial(_in_rows, "euc_jp", [range(0xA1, 0xA2), range(0xA4, 0xA6), range(0xB0, 0xD0)])
_IS_WORD: dict[str, Callable[[str], bool]] = {
    "cp1251": partial(_in_alphabet, "CYRILLIC"),
    "koi8_r": partial(_in_alphabet, "CYRILLIC"),
    "cp866": partial(_in_alphabet, "CYRILLIC"),
    "cp1253": partial(_in_alphabet, "GREEK"),
    "cp1255": partial(_in_alphabet, "HEBREW"),
    "cp1256": partial(_in_alphabet, "ARABIC"),
    "cp874": partial(_in_alphabet, "THAI"),
    "gb18030": partial(_in_rows, "gb2312", [range(0xB0, 0xD8)]),
    "cp950": partial(_in_rows, "big5", [range(0xA4, 0xC7)]),
    "cp932": _JAPANESE,
    "euc_jp": _JAPANESE,
    "cp949": partial(_in_rows, "euc_kr", [range(0xB0, 0xC9)]),
}


def _sample(raw: bytes) -> bytes:
    """Distinct lines that are not ASCII."""
    first = re.search(rb"[\x80-\xff]", raw)
    start = raw.rfind(b"\n", 0, first.start()) + 1 if first else 0
    lines = raw[start : start + _SAMPLE_BYTES].splitlines()
    whole_lines = lines[:-1] if start + _SAMPLE_BYTES < len(raw) else lines
    return b"\n".join(dict.fromkeys(line for line in whole_lines if not line.isascii()))


def _is_latin(sample: bytes) -> bool:
    """Accents come one or two at a time, and the letters of other scripts in longer runs."""
    text = sample.decode("utf-8", "surrogateescape")
    runs = [len(run) for run in re.findall(r"[^\0-\x7f\xa0\udca0]+", text)]
    return sum(run for run in runs if run > 2) <= 0.3 * sum(runs)


def _only_looks_latin(name: str, words: list[str]) -> bool:
    """In some code pages a second byte may be ASCII, so words pass for accents among letters."""
    lengths = [sum(not letter.isascii() for letter in word) for word in words]
    are_whole = all(length == len(word) for length, word in zip(lengths, words, strict=True))
    return are_whole and sum(lengths) >= 2 * len(words) > 0 and all(map(_IS_WORD[name], words))


def _words_by_code_page(sample: bytes) -> dict[str, list[str]]:
    readings = {}
    for name in _IS_WORD:
        try:
            words = dict.fromkeys(_WORD.findall(sample.decode(name)))
        except UnicodeError:
            continue
        readings[name] = [word for word in words if not word.isascii()][:2000]
    return {name: words for name, words in readings.items() if words}


def _by_letter_frequencies(readings: dict[str, list[str]]) -> str | None:
    """The reading that is clearly most like a language, if there is one."""
    from charset_normalizer import from_bytes

    coherence = {}
    for name, words in readings.items():
        match = from_bytes(" ".join(words).encode(name), cp_isolation=[name]).best()
        coherence[name] = match.coherence if match else 0.0
    second, best = sorted(coherence, key=coherence.__getitem__)[-2:]
    return best if coherence[best] > coherence[second] + 0.3 else None


def non_latin_code_page(raw: bytes) -> tuple[str, str] | None:
    """Its name and a word in it, or None for Latin text. Where several fit, it is an error."""
    sample = _sample(raw)
    readings = _words_by_code_page(sample)
    if _is_latin(sample):
        readings = {
            n: words
            for n, words in readings.items()
            if n in _TWO_BYTES and _only_looks_latin(n, words)
        }
    if not readings:
        return None
    share = {n: sum(map(_IS_WORD[n], words)) / len(words) for n, words in readings.items()}
    ranked = sorted(share, key=share.__getitem__, reverse=True)
    runs = re.findall(rb"[A-Za-z]?[\x80-\xff]+[A-Za-z]?", sample)
    if share[ranked[0]] < 0.5 < sum(bool(re.search(rb"[A-Za-z]", run)) for run in runs) / len(runs):
        return None  # Latin after all, in a language of many accents
    likely = [name for name in ranked if share[name] >= max(_PLAUSIBLE, share[ranked[0]] - 0.05)]
    found = likely[0] if len(likely) == 1 else None
    if len(likely) > 1 and len(set("".join(readings[likely[0]]))) >= _ENOUGH_LETTERS:
        # Hangul's rows lie within those of Chinese and Japanese, whose text soon leaves them.
        is_korean = share.get("cp949") == 1 and set(likely) <= {
            "cp949",
            "gb18030",
            "euc_jp",
            "cp950",
        }
        found = "cp949" if is_korean else _by_letter_frequencies({n: readings[n] for n in likely})
    if found is None:
        shown = [f"{name!r} gives {readings[name][0][:12]!r}" for name in (likely or ranked)[:5]]
        raise InputError(
            f"The file is not UTF-8, and its encoding is unclear: {', '.join(shown)}. Pass the "
            "right one as encoding=, or 'cp1252' for Western European text."
        )
    return found, readings[found][0][:20]
