"""The text of a model file, in TOML or JSON, as plain data."""

import json
import re
import tomllib
import unicodedata
from itertools import chain
from typing import Any

from ctsolver.economy import keys, slips
from ctsolver.economy.formula import without_percent
from ctsolver.economy.types import Economy
from ctsolver.errors import MOST_SLIPS, InputError

MAX_BYTES = 16 * 2**20

# Each further syntax error costs another reading of the whole text.
_MOST_REREAD = 100_000
_TOKEN = re.compile(
    r"""(?P<text>"{3}(?s:\\.|.)*?(?:"{3,5}|\Z)|'{3}(?s:.)*?(?:'{3,5}|\Z)|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|\#.*)
    |(?P<minus>[\N{MINUS SIGN}\N{EN DASH}](?=\.?\d))
    |(?P<fraction>(?<![\w."'])\.(?=\d))
    |(?P<word>\w[\w-]*)""",
    re.VERBOSE,
)
_AFTER_KEY = re.compile(r"[ \t]*[=.\]]")
_TRAILING_COMMA = re.compile(r",\s*")
_ASSIGNMENT = re.compile(r"(\s*[\w.\"-]+\s*=)([^#]*)")


def parse_text(text: str) -> dict[str, Any]:
    """The keys and tables of a model file, unchecked."""
    check_size(len(text))
    text = re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))
    text = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
    try:
        data = _decode(text)
    except InputError:
        data = _decode_all(_TOKEN.sub(_standard, text))
    if not data:
        raise InputError("the model is empty", fix="Start from a copy of one that `ctsolver examples` lists.")
    return data


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the model is larger than {MAX_BYTES >> 20} MiB", fix="Check that this is a model file.")


def _standard(token: re.Match[str]) -> str:
    """What TOML lacks but has one meaning: a typeset minus, a number such as .02, and a key such as σ."""
    if token["word"] and not token[0].isascii() and _AFTER_KEY.match(token.string, token.end()):
        return f'"{token[0]}"' if token[0][0].isalpha() else token[0]
    return "-" if token["minus"] else "0." if token["fraction"] else token[0]


def _decode(text: str) -> dict[str, Any]:
    try:
        is_json = text.lstrip().startswith("{")
        return json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except json.JSONDecodeError as error:
        # From Python 3.13, json points at a trailing comma, and not at the bracket that follows it.
        comma = _TRAILING_COMMA.match(text, error.pos) if "trailing comma" in error.msg else None
        place = json.JSONDecodeError(error.msg, text, comma.end()) if comma else error
        raise _syntax_error(text, error.msg, place.lineno, place.colno) from None
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        message = str(error).rpartition(" (at ")[0]
        raise _syntax_error(text, message, int(line[1]) if line else text.rstrip().count("\n") + 1) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("the model nests too deeply, or has an endless number", fix="Check the file.") from None


def _decode_all(text: str) -> dict[str, Any]:
    """Decode, and after a value that cannot be read go on with a stand-in, to find the other slips."""
    lines, found = text.split("\n"), list[InputError]()
    while True:
        try:
            data = _decode("\n".join(lines))
            break
        except InputError as slip:
            if found and found[-1].key == slip.key:
                # The line is wrong even with a stand-in.
                raise InputError.of(found) from None
            found.append(slip)
            number = re.fullmatch(r"line (\d+)", slip.key)
            index = int(number[1]) - 1 if number else 0
            stand_in = _with_stand_in(lines[index]) if number else None
            if stand_in is None or len(text) > _MOST_REREAD or len(found) > MOST_SLIPS:
                raise InputError.of(found) from None
            lines[index] = stand_in
    if found:
        raise InputError.of(chain(found, keys.unknown_keys(Economy, data), slips.in_formulas(data)))
    return data


def _with_stand_in(line: str) -> str | None:
    """A line of TOML with a value that can be read, unless the value may go on in the next line."""
    if not (parts := _ASSIGNMENT.match(line)) or parts[2].count("[") != parts[2].count("]"):
        return None
    if parts[2].count("{") != parts[2].count("}") or '"""' in line or "'''" in line:
        return None
    return f'{parts[1]} "discrete"' if parts[1].strip(" =") == "time" and "discrete" in line else f"{parts[1]} 0"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError("this key is given twice", key, "Remove one.")
        table[key] = value
    return table


def _up_to(text: str, line: int, column: int) -> str:
    """The last characters up to an error in JSON, which gives its column."""
    *before, last = text.split("\n")[:line]
    return "\n".join([*before, last[:column]])[-200:] if column else ""


def _syntax_error(text: str, message: str, line: int, column: int = 0) -> InputError:
    shown = text.split("\n")[line - 1][max(column - 60, 0) :].strip()[:80]
    fix = "Put formulas and names in quotes, and close every bracket."
    if "overwrite" in message or "twice" in message:
        fix = "Give each key and table once."
    elif re.search(r",\s*[}\]]\Z", _up_to(text, line, column)):
        fix = "Remove the comma before the closing bracket."
    elif re.search("[“”‘’]", shown):
        fix = "Use straight quotes."
    elif re.search(r"=\s*-?\d+,\d+$", shown):
        fix = "Use a decimal point."
    elif fraction := without_percent(shown):
        fix = fraction
    elif re.search(r"=\s*(True|False)\b", shown):
        fix = "Write true and false in lower case."
    elif shown.startswith(("```", "//", "%")):
        fix = "Remove the line. A comment starts with #, and JSON has none."
    return InputError(f"syntax error in {shown!r}: {message[:1].lower()}{message[1:200]}", f"line {line}", fix)
