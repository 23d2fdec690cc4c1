"""The points that we use of the SunSpec Alliance's information models.

Offsets count from a model's ID register. A test holds each to the published definitions.
"""

from typing import NamedTuple


class Point(NamedTuple):
    offset: int
    type: str
    scale_offset: int | None = None


_INVERTER = {
    "PhVphA": Point(10, "uint16", 13),
    "W": Point(14, "int16", 15),
    "VAr": Point(20, "int16", 21),
    "St": Point(38, "enum16"),
}
_FLOAT_INVERTER = {
    "PhVphA": Point(16, "float32"),
    "W": Point(22, "float32"),
    "VAr": Point(28, "float32"),
    "St": Point(48, "enum16"),
}
_METER = {
    "PhVphA": Point(8, "int16", 15),
    "W": Point(18, "int16", 22),
    "VAR": Point(28, "int16", 32),
}
_FLOAT_METER = {
    "PhVphA": Point(12, "float32"),
    "W": Point(28, "float32"),
    "VAR": Point(44, "float32"),
}

MODELS: dict[int, dict[str, Point]] = {
    **dict.fromkeys((101, 102, 103), _INVERTER),
    **dict.fromkeys((111, 112, 113), _FLOAT_INVERTER),
    120: {"WRtg": Point(3, "uint16", 4)},
    121: {"WMax": Point(2, "uint16", 22)},
    123: {
        "WMaxLimPct": Point(5, "uint16", 23),
        "WMaxLimPct_RvrtTms": Point(7, "uint16"),
        "WMaxLim_Ena": Point(9, "enum16"),
        "VArWMaxPct": Point(15, "int16", 25),
        "VArPct_RvrtTms": Point(19, "uint16"),
        "VArPct_Mod": Point(21, "enum16"),
        "VArPct_Ena": Point(22, "enum16"),
    },
    124: {
        "WChaMax": Point(2, "uint16", 18),
        "StorCtl_Mod": Point(5, "bitfield16"),
        "ChaState": Point(8, "uint16", 22),
        "OutWRte": Point(12, "int16", 25),
        "InWRte": Point(13, "int16", 25),
        "InOutWRte_RvrtTms": Point(15, "uint16"),
        "ChaGriSet": Point(17, "enum16"),
    },
    **dict.fromkeys((201, 202, 203, 204), _METER),
    **dict.fromkeys((211, 212, 213, 214), _FLOAT_METER),
    701: {
        "W": Point(10, "int16", 116),
        "Var": Point(12, "int16", 119),
        "LNV": Point(16, "uint16", 114),
    },
    702: {"WMaxRtg": Point(2, "uint16", 45), "WMax": Point(26, "uint16", 45)},
    704: {
        "WMaxLimPctEna": Point(14, "enum16"),
        "WMaxLimPct": Point(15, "uint16", 54),
        "WMaxLimPctEnaRvrt": Point(17, "enum16"),
        "WMaxLimPctRvrtTms": Point(18, "uint32"),
        "WSetEna": Point(22, "enum16"),
        "WSetMod": Point(23, "enum16"),
        "WSet": Point(24, "int32", 55),
        "WSetPct": Point(28, "int16", 56),
        "WSetEnaRvrt": Point(30, "enum16"),
        "WSetRvrtTms": Point(31, "uint32"),
        "VarSetEna": Point(35, "enum16"),
        "VarSetMod": Point(36, "enum16"),
        "VarSet": Point(38, "int32", 57),
        "VarSetEnaRvrt": Point(44, "enum16"),
        "VarSetRvrtTms": Point(45, "uint32"),
    },
    713: {"SoC": Point(4, "uint16", 8)},
    802: {"SoC": Point(11, "uint16", 56), "W": Point(47, "int16", 63)},
}

INVERTERS = (701, 103, 102, 101, 113, 112, 111)
METERS = (203, 204, 202, 201, 213, 214, 212, 211)

# The values of enumerations, under their published names.
DISABLED, ENABLED = 0, 1
W_MAX_PCT, WATTS = 0, 1  # WSetMod
VARS = 4  # VarSetMod
WMAX = 1  # VArPct_Mod
GRID = 1  # ChaGriSet
OFF, SLEEPING = 1, 2  # St
BOTH_LIMITS = 0b11  # StorCtl_Mod
