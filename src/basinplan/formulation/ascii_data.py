"""Carrying any letter through Pyomo's data readers, which use the system's code page.

Each letter outside ASCII is spelled out on the way in, and put back in what Pyomo has read.
"""

import re
from typing import Any

_SPELLED = re.compile(r"Ucode([0-9A-F]{6})U")
# Text that already looks like a spelled letter is spelled too, so that it comes back as it was.
_TO_SPELL = re.compile(rf"[^\x00-\x7f]|(?={_SPELLED.pattern})U")


def as_ascii(text: str) -> str:
    """The text, with a plain word in place of each other letter."""
    return _TO_SPELL.sub(lambda letter: f"Ucode{ord(letter[0]):06X}U", text)


def restored(data: Any) -> Any:
    """Text, or any nest of dicts, lists and tuples of it, with those letters back in place."""
    if isinstance(data, str):
        return _SPELLED.sub(lambda word: chr(int(word[1], 16)), data)
    if isinstance(data, dict):
        return {restored(key): restored(each) for key, each in data.items()}
    if isinstance(data, list | tuple):
        return type(data)(map(restored, data))
    return data
