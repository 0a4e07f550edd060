"""What the name of a column or an array says that it holds, and in which unit.

Every reader asks here. A role that the user gives is a new name, and is understood in the same way.
"""

import functools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

Arrays = dict[str, np.ndarray]

SUMMARY = re.compile(
    r"(?i)(?:(?:grand|sub|column|row)\W?)?(?:totals?|sum|summe|gesamt|mean|average|avg|mittelwert"
    r"|moyenne|median|min(?:imum)?|max(?:imum)?|std\.?\W?(?:dev)?|stdev|standard deviation|variance"
    r"|rms|count|overall|summary|centroid|somme|suma|promedio|[Σ∑]|合计|总计|平均值?)\W*"
    r"|(?:total|sum|all|mean|average)(?: [\w (),]+)?"
)
MAGNITUDES = ("magnitude", "gain", "power", "loss")
QUANTITIES = (*MAGNITUDES, "phase", "x", "y", "z")

# Each dimension's units, with their size in mW, radians, metres or Hz. Decibels have none.
_UNITS: dict[str, dict[str, float]] = {
    "power": {"dBm": 0, "dBW": 0, "kW": 1e6, "W": 1e3, "mW": 1, "uW": 1e-3, "nW": 1e-6},
    "ratio": {"dB": 0, "linear": 1, "V/V": 1, "W/W": 1},
    "angle": {"deg": math.pi / 180, "rad": 1, "mrad": 1e-3, "cyc": 2 * math.pi},
    "length": {"km": 1e3, "m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "wavelengths": 0}
    | {"inch": 0.0254, "ft": 0.3048, "mil": 2.54e-5},
    "frequency": {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12},
    "time": dict.fromkeys(["s", "ms", "us", "ns", "ps"], 0),
    "voltage": dict.fromkeys(["V", "mV"], 0),
    "other": dict.fromkeys(["%", "A", "mA", "C", "rpm", "dBc", "dBi", "dBuV", "ohm"], 0),
}
_SYMBOLS = {symbol.lower(): symbol for units in _UNITS.values() for symbol in units}
_SPELLINGS = {
    r"° ?c\b|deg ?c\b": "(C)",
    r"°|degrees?": "deg",
    r"milli ?rad(?:ians?)?": "mrad",
    r"radians?": "rad",
    r"(?<=phase)[\W_]*(?:turn|cycle)s?": "cyc",
    r"\| ?(?:\^ ?2|\*\*2|²)|(?<=mag|abs|ude)[_ ]?(?:\^2|²|sq(?:uared?)?\b)": "| W/W",
    r"(?<![a-z])milli ?watts?": "mW",
    r"(?<![a-z])watts?": "W",
    r"milli ?met(?:er|re)s?": "mm",
    r"centi ?met(?:er|re)s?": "cm",
    r"(?<![a-z])met(?:er|re)s?": "(m)",
    r"inches|(?<=[(\[])in(?=[)\]])|(?<=\b[xyz][_/ ])in$": "inch",
    r"feet": "ft",
    r"wavelengths?|lambda|λ|(?<![a-z])wl(?![a-z])": "wavelengths",
    r"(?<![a-z])lin(?![a-z])": "linear",
    r"percent|pct": "%",
    # The "in" of "Pout in dBm" is no input, and in-phase is no phase.
    r"(?<=\S) in (?=db|[mu]?w\b|deg|rad|[mc]m\b|\(m\)|wavel)": " ",
    r"(?!^in_phase$)in[-_ ]?phase(?![\W_]*(?:deg|rad|°))": " ",
}
_SPELLING = re.compile("|".join(f"({words})" for words in _SPELLINGS), re.IGNORECASE)
_GLUED = re.compile(
    r"((?i:db[mwc]?)|[munk]W|[kMGT]?Hz|m[AV]|(?i:(?<=\b[xyz])[mc]m|(?<=pin|out)m?w))(?![a-z])"
)
_WORD = re.compile(r"[vw]/[vw]|[^\W\d_]+|\d+|[%|#]")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_PARENT = re.compile(r"^.*[./](?=[A-Za-z])(?!PM\b|pm\b)")

# The first role whose words occur wins, unless the name has a unit of another dimension.
_ROLES = {
    "other": (
        r"ignored?|skip|remarks?|comments?|notes?|status|pae|eff|efficiency|eta|de|p?dc|supply|bias"
        r"|current|i[dg][sq]|i(?:cc|dd)|v[dg][sd]?|vcc|temp|temperature|p?refl\w*|return|vswr|imd"
        r"|[io]?i[mp] [235]|ac[lp]r|evm|harmonic|compression|distance|dist|radius|range|sin?r|noise"
        r"|weight|speed|velocity|doppler|normal|orient\w*|rot|rotation|lat|latitude|lon|longitude"
        r"|[io]bo|back ?off|gamma|load(?= (?:ang|pha))",
        "any",
    ),
    "delay": (r"delays?|tau|to ?[af]", "time"),
    "time": (r"time|timestamp|date", "time"),
    "phase": (r"phases?(?! cent)|pha?|phs|arg|am ?pm|pm", "angle"),
    "direction": (
        r"az|azi|azimuth|elev|elevation|zenith|[adez]o ?[ad]s?|dir|direction|departure|arrival",
        "angle",
    ),
    "angle": (r"ang|angles?|theta|phi", "angle"),
    "loss": (r"loss|pathloss|pl|attenuation", "ratio"),
    "gain": (r"gains?|g[tp]|s 21|^g(?= db|$)", "ratio"),
    "magnitude": (
        r"mag|magn|magnitudes?|abs|amp|ampl|amplitudes?|mod(?= \d)|modulus|rho|^r$|\|",
        "ratio voltage",
    ),
    "power": (
        r"pow|power|pwr|level|p ?(?:in|out|i|o|avs?|avail|src|source|gen|drive|load|del)"
        r"|p(?= (?:[tr]x|ref|meas|input|output))",
        "power ratio",
    ),
    "x": (r"p?x|east|easting|xpos|posx", "length"),
    "y": (r"p?y|north|northing|horizontal|ypos|posy", "length"),
    "z": (r"p?z|up|height|altitude|elevation|vertical|zpos|posz", "length"),
}
_ROLE_WORDS = {role: re.compile(rf"(?<!\S)(?:{row[0]})(?!\S)") for role, row in _ROLES.items()}
# What a unit alone says, where that is not its dimension.
_BY_UNIT = {"ratio": "magnitude", "angle": "phase", "frequency": "subcarriers", "voltage": ""}
_SIDES = {
    "input": re.compile(r"\b(?:(?:[iqpv]|rf|pa)?in|input|x|tx|ref|reference|source|generator)\b"),
    "output": re.compile(r"\b(?:(?:[iqpv]|rf|pa)?out|output|y|rx|meas|measured)\b"),
}
_POWER_SIDES = {
    "input": re.compile(
        r"\b(?:p ?i|p?in|input|p?(?:avs?|avail\w*|src|source|gen(?:erator)?|drive)|stimulus)\b"
    ),
    "output": re.compile(r"\b(?:p ?[ol]|p?out|output|p?(?:load|del)|delivered)\b"),
}
_COUNTER = re.compile(r"|#|id|idx|index|n[or]?|k|row|sample|step|point|number|unnamed 0")

# The first that applies wins, so that a receive antenna is a user.
_AXES = {
    "user_antennas": r"user_antenna(?=s$)",
    "users": r"user|usr|ue|rx|receiver?|client|stream",
    "antennas": r"antenna|ant|tx|transmit(?:ter)?|element|elem",
    "subcarriers": r"sub-?carrier|carrier|sc|tone|freq(?:uency)?|f(?=[ _(\[]*[kmg]?hz)",
    "realizations": r"reali[sz]ation|snapshot|trial|drop|batch",
    "paths": r"path|tap|ray|cluster",
}
_FILLERS = r"index|idx|ind|id|no|num|number|name|label|bs|port|sub|[kmg]?hz"
_INDEX = re.compile(rf"(?:(?:{'|'.join(_AXES.values())})s?|{_FILLERS}|[ _./#()\[\]-])+")
_INDEX_WORD = re.compile(
    "|".join(f"(?P<{axis}>{words})" for axis, words in _AXES.items()) + f"|{_FILLERS}"
)
_LONGEST_INDEX = 30

_MARKS = (
    ("real", "imaginary"),
    ("real", "imag"),
    ("in-phase", "quadrature"),
    ("in_phase", "quadrature"),
    ("inphase", "quadrature"),
    ("re", "im"),
    ("i", "q"),
    ("r", "i"),
)


class Meaning(NamedTuple):
    """What a name says. Where it is silent, a field is empty.

    Attributes:
        role: The axis that an index counts along, "counter", or a quantity such as "phase".
        unit: Its symbol, such as "dBm".
        side: "input" or "output", of an amplifier.
        rest: The words and numbers that say neither the role nor the unit.
    """

    role: str = ""
    unit: str = ""
    side: str = ""
    rest: str = ""

    @property
    def dimension(self) -> str:
        return next((name for name, units in _UNITS.items() if self.unit in units), "")

    @property
    def size(self) -> float:
        """Of the unit, in mW, radians, metres or Hz."""
        return _UNITS[self.dimension][self.unit]


class Pair(NamedTuple):
    """The names of real and imaginary part, or of magnitude and phase, and their shared `stem`."""

    first: str
    second: str
    stem: str


@functools.lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    """Of `bench.Pin` or `sheet/Pin` the last part counts, if it says enough."""
    if name.isdecimal():
        return Meaning(rest=name)
    leaf = _meaning(_PARENT.sub("", name))
    enough = leaf.rest != name and leaf.role and (leaf.side or leaf.role != "power")
    return leaf if enough and not unit_of(_PARENT.sub("", name)) else _meaning(name)


def unit_of(text: str) -> str:
    """The unit, if the text is nothing else."""
    words = _words(text)
    return _SYMBOLS.get(words[0], "") if len(words) == 1 else ""


def _words(name: str) -> list[str]:
    plain = list(_SPELLINGS.values())
    name = re.sub("[µμ]", "u", name)
    name = _SPELLING.sub(lambda match: f" {plain[(match.lastindex or 1) - 1]} ", name)
    name = _GLUED.sub(lambda match: f" {match[0].lower()} ", name)
    return _WORD.findall(_CAMEL.sub(" ", name).lower())


def _meaning(name: str) -> Meaning:
    words = _words(name)
    # A lone letter is a unit only where it cannot well be a label, as the A of "Pout A" is.
    marked = re.findall(r"[(\[/] *°?([a-z])(?: *[)\]]|$)", name.lower())
    marked += [word for word in words[1:][-1:] if word in "mw"] + ["%"]
    units = [word for word in words if word in _SYMBOLS and (len(word) > 1 or word in marked)]
    # The 2 GHz of "Pout at 2 GHz" is a condition.
    conditions = re.findall(r"\d ([kmgt]?hz|[mnu]s|m[av]|ohm|%)", " ".join(words))
    own = [word for word in units if word not in conditions or f"({word})" in name.lower()]
    unit = _SYMBOLS[own[-1]] if own else ""
    text = " ".join(word for word in words if word not in units)
    dimension = Meaning(unit=unit).dimension
    if axis := axis_of_index(name):
        return Meaning(axis, unit, _side(_SIDES, text))
    if not unit and _COUNTER.fullmatch(text):
        return Meaning("counter")
    if re.fullmatch(r"[\d ]+", text):  # "30 deg" heads the values at that angle.
        return Meaning(rest=text)
    role, rest = "delay" if unit in ("ns", "ps") else _BY_UNIT.get(dimension, dimension), text
    for each, (_, dimensions) in _ROLES.items():
        if (dimensions == "any" or dimension in dimensions) and _ROLE_WORDS[each].search(text):
            role, rest = each, " ".join(_ROLE_WORDS[each].sub("", text).split())
            break
    side = _side(_POWER_SIDES, text) if role == "power" else ""
    return Meaning(role, unit, side or _side(_SIDES, text), rest)


def _side(sides: dict[str, re.Pattern[str]], text: str) -> str:
    found = [side for side, words in sides.items() if words.search(text)]
    return found[0] if len(found) == 1 else ""


def axis_of_index(name: str) -> str:
    """The axis that a column such as `user`, `rx_ant` or `SubcarrierIndex` counts along."""
    if len(name) > _LONGEST_INDEX or not _INDEX.fullmatch(name.lower()):
        return ""
    found = {match.lastgroup for match in _INDEX_WORD.finditer(name.lower())}
    return next((axis for axis in _AXES if axis in found), "")


def axis_of_entry(name: str) -> str:
    """The axis of which a column such as `user 3` or `ant12` is one entry."""
    stem = name.rstrip("0123456789")
    return axis_of_index(stem) if stem != name else ""


def parent_of(name: str) -> str:
    """The `bench.` of `bench.Pin`, or nothing."""
    return "".join(_PARENT.findall(name))


def letters_of(name: str) -> str:
    return re.sub(r"[\d\W_]", "", name.lower())


def pair_names(names: Iterable[str]) -> list[Pair]:
    """The pairs among `names`, such as H_real and H_imag, or I1 and Q1, in any letter case."""
    unpaired = {name.lower(): name for name in names}
    pairs = []
    for key, name in list(unpaired.items()):
        for partner, stem in _partners(name):
            if key in unpaired and partner in unpaired:
                pairs.append(Pair(unpaired.pop(key), unpaired.pop(partner), stem))
    return pairs


def named_parts(names: list[str]) -> Pair | None:
    """The pair that two names make: real and imaginary part, or magnitude and phase."""
    pairs = pair_names(names) or _polar_pairs(names) if len(names) == 2 else []
    return pairs[0] if pairs else None


def _partners(name: str) -> Iterator[tuple[str, str]]:
    """Each name that the imaginary part could have if `name` were the real part, with the stem."""
    for real, imaginary in _MARKS:
        for mark in re.finditer(real, name, re.IGNORECASE):
            before, after = name[: mark.start()], name[mark.end() :]
            yield (before + imaginary + after).lower(), (before + after).strip(" _-./()[]")


def find_pairs(arrays: Mapping[str, np.ndarray]) -> list[Pair]:
    """The real arrays that make complex ones in twos, by their names and shapes.

    Magnitudes and phases count only where nothing else is complex, as they may be derived from it.
    """
    real = [name for name, array in arrays.items() if array.dtype.kind in "iuf"]
    pairs = pair_names(real)
    if not pairs and not any(map(np.iscomplexobj, arrays.values())):
        pairs = _polar_pairs(real)
    return [pair for pair in pairs if arrays[pair.first].shape == arrays[pair.second].shape]


def _polar_pairs(names: list[str]) -> list[Pair]:
    """Each phase with the magnitude that has the same other words, or else the same numbers."""
    said = {name: meaning(name) for name in names}
    phases = [name for name in names if said[name].role == "phase"]
    angles = [name for name in names if said[name].role == "angle"]
    # Beside a gain or a power, a plain angle is more likely a direction.
    kinds = MAGNITUDES if phases or all(said[name].rest for name in angles) else MAGNITUDES[:1]
    phases = phases or angles
    sizes = [name for role in kinds for name in names if said[name].role == role]
    for key in (
        lambda name: parent_of(name) + said[name].rest,
        lambda name: (said[name].side, *re.findall(r"\d+", name)),
        lambda name: "",
    ):
        partners = {key(name): name for name in reversed(sizes)}
        keys = set(map(key, phases))
        if len(keys) == len(phases) and keys <= partners.keys():
            return [Pair(partners[key(name)], name, said[name].rest) for name in phases]
    return []


def join_pair(arrays: Mapping[str, np.ndarray], pair: Pair, doubts: list[str]) -> np.ndarray:
    """One complex array. Two names that say nothing else are the real and the imaginary part."""
    size, phase = pair[:2]
    if meaning(size).role == "phase" and meaning(phase).role in MAGNITUDES:
        size, phase = phase, size
    if pair_names([size, phase]) or meaning(phase).role not in ("phase", "angle"):
        return join_parts(arrays[size], arrays[phase])
    said, values = meaning(size), arrays[size].astype(float)
    unit, kind, angle = said.unit, *(re.sub(r" ?\d+", "", name) for name in (size, phase))
    if not unit and ((values < 0).any() or said.role == "loss"):
        unit = "dB"
        doubts.append(f"took {kind} to be in dB")
    elif said.role == "gain" and unit in ("", "linear"):
        doubts.append(f"took {kind} for a ratio of amplitudes; its unit may be V/V, W/W or dB")
    elif said.role == "power" and not unit:
        doubts.append(f"took {kind} to be linear, not in dB")
    if meaning(phase).role == "angle" and not letters_of(meaning(phase).rest):
        doubts.append(f"took {angle} for a phase, not a direction")
    angles = arrays[phase].astype(float)
    if not (angle_unit := meaning(phase).unit):
        angle_unit = "deg" if (np.abs(angles) > 2.001 * np.pi).any() else "rad"
        words = "degrees" if angle_unit == "deg" else "radians"
        doubts.append(f"took {angle} to be in {words}, by the size of its values")
    with np.errstate(all="ignore"):  # The caller checks the result.
        if unit.startswith("dB"):
            values = 10 ** ((values + 30 * (unit == "dBW")) / 20)
        elif said.role == "power" or unit == "W/W":
            values = np.sqrt(values * (said.size if unit else 1))
        values = 1 / values if said.role == "loss" else values
        return values * np.exp(1j * angles * Meaning(unit=angle_unit).size)


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    # real + 1j * imaginary would warn at an infinity, and keep single precision.
    joined = np.array(real, dtype=complex)
    joined.imag = imaginary
    return joined


def doubt_parts(joined: np.ndarray, flag: str = "--columns magnitude,phase,...") -> list[str]:
    """A warning if unnamed real and imaginary parts look like magnitudes and phases instead."""
    one_sided = (joined.real > 0).all() or (joined.real < 0).all()
    wide = np.ptp(joined.imag) > 3 and abs(joined.imag).max() < 361
    if joined.size < 8 or not (one_sided and wide):
        return []
    return [f"the real parts have one sign; for magnitudes and phases, add {flag}"]


def guess_parts_axis(array: np.ndarray) -> int | None:
    """The first or last of a real array's three axes, if it alone has length 2."""
    if np.isrealobj(array) and array.ndim == 3 and array.shape.count(2) == 1:
        axis = array.shape.index(2)
        return None if axis == 1 else axis
    return None
