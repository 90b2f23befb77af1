"""One date, in each of the orders in which it can be read."""

import datetime
import functools
import re

_MONTH_NAMES = (
    "january januari januar janner janvier",
    "february februari februar fevrier",
    "march maart mrt marz maerz mrz mars",
    "april avril",
    "may mei mai",
    "june juni juin",
    "july juli juillet",
    "august augustus aout",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember decembre",
)
# As in POSIX, a year of two digits is from 1969 to 2068.
_LAST_SHORT_YEAR = 68
ORDERS = "dmy", "mdy", "ymd"


def readings(text: str) -> dict[str, datetime.date | None]:
    """Return the date in each order that its form allows, or None if there is no such day.

    The text is in lower case and has no accents. A form with only one reading has the key "".
    """
    if week := re.fullmatch(r"(\d{4})-?w(\d\d)-?(\d)", text):
        try:
            return {"": datetime.date.fromisocalendar(*map(int, week.groups()))}
        except ValueError:
            return {}
    if ordinal := re.fullmatch(r"([12]\d{3})-?(\d{3})", text):
        year = int(ordinal[1])
        date = datetime.date(year, 1, 1) + datetime.timedelta(int(ordinal[2]) - 1)
        return {"": date} if date.year == year else {}
    if digits := re.fullmatch(r"(\d{4}|\d\d)(\d\d)(\d\d)", text):
        text = "-".join(digits.groups())
    parts = re.findall(r"\d+|[a-z]+", text)
    if len(parts) != 3:
        return {}
    a, b, c = parts
    if a.isalpha():
        return {"": _date(c, a, b)}
    if b.isdigit() and len(set(re.findall(r"[^\d ]", text))) > 1:
        return {}
    # 16/07/2 has been cut off: whatever pads the month pads the day too.
    if len(a) < 4 and len(c) == 1 and (b.isalpha() or b.startswith("0")):
        return {}
    if len(a) == 4:
        return {"": _date(a, b, c)}
    if b.isalpha() and len(c) == 4:
        return {"": _date(c, b, a)}
    found = {"dmy": _date(c, b, a), "mdy": _date(c, b, a) if b.isalpha() else _date(c, a, b)}
    return found if len(c) == 4 else found | {"ymd": _date(a, b, c)}


def _date(year: str, month: str, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2 or not day.isdigit():
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) <= _LAST_SHORT_YEAR else 1900
    try:
        return datetime.date(century + int(year), _month(month), int(day))
    except ValueError:
        return None


@functools.lru_cache(256)
def _month(word: str) -> int:
    """Return the month with this number, name or start of a name, or 0 unless there is just one."""
    if word.isdigit():
        return int(word)
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else 0
