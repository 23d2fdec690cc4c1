"""Between ISO 8601 text and seconds since the epoch."""

from datetime import datetime, tzinfo

from gridflock.errors import InputError

_YEARS = range(1900, 3000)


def parse_time(text: str, zone: tzinfo, after: float = float("-inf")) -> float:
    """A time without an offset is in the zone.

    In the hour that the clocks repeat, it is the first of the two unless that is not `after` the
    given time.
    """
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(
            f"{text!r} is not a time; write it like 2025-06-01T14:30 or 2025-06-01T14:30+02:00"
        ) from None
    if moment.year not in _YEARS:
        raise InputError(f"{text!r} is out of range; use a year from {_YEARS[0]} to {_YEARS[-1]}")
    if moment.tzinfo is not None:
        return moment.timestamp()
    time = moment.replace(tzinfo=zone).timestamp()
    if datetime.fromtimestamp(time, zone).time() != moment.time():
        raise InputError(
            f"{text!r} does not exist in {zone}, whose clocks skip it; "
            "give the time an offset, or check the site's timezone"
        )
    return time if time > after else moment.replace(tzinfo=zone, fold=1).timestamp()


def format_time(time: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(time, zone).isoformat()
