"""The `[monitor]` table: what a site tells the outside, and how long it remembers."""

from pydantic import field_validator

from gridflock.settings import Duration, Flag, Settings


class Monitor(Settings):
    home_assistant: Flag = False
    """Whether each agent announces its device to Home Assistant."""
    history_retention: Duration = 90 * 86400.0

    @field_validator("history_retention")
    @classmethod
    def _check_retention(cls, seconds: float) -> float:
        if not seconds:
            raise ValueError('found no time at all; give a duration above zero, such as "90d"')
        return seconds
