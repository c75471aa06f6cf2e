"""What the names of variables, axes, columns and files say, in the words that people use."""

import functools
import re

_TIME = re.compile(
    r"t|tt|ts|t[-_]?(?:star|vec|span|eval|grid|list|s|sec|ms|coord(?:inate)?s?)|xtime"
    r"|times?|time_?(?:stamps?|steps?|vec|vector|points)"
    r"|date(?:time)?s?|zeit|temps|tiempo|utc"
)
_SOME_TIME = re.compile(r"(?:\w+[-_])?time(?:s|stamp)?(?:[-_]\w+)?|(?:sim|phys|flow|sol)\w*time")
# These rise with a simulation's time, and are not it.
OTHER_TIME = re.compile(r"time_?steps?|.*(?:iter|wall|cpu|clock|world|exec|end).*")
GEOGRAPHIC = re.compile(
    r"(?:x|nav_|geo|[tu])?(?:lat(?:itude)?|long?(?:itude)?)(?:_(?:[uvtm]|rho))?"
)
LEAD = re.compile(r"lead(?:_?time)?|step|forecast_(?:period|hour|time)|prediction_timedelta")
MESH = re.compile(
    r"geometry|topology|connectivity|elements|triangles|faces|vertices|coord(?:inate)?s"
)
COUNTER = re.compile(r"steps?|iter(?:ation)?s?|index|idx|frames?|samples?|rows?|years?|days?")
POSITION = re.compile(
    r"([xyz])\1?|[xyz][-_ ]?(?:star|grid|s|coord(?:inate)?s?|pos(?:ition)?)"
    r"|lat(?:itude)?s?|lon(?:gitude)?s?|(?:points?|coord(?:inate)?s?|position)[:_ ]?[012xyz]?"
)
_RUN_WORDS = (
    r"(?:runs?|members?|ens(?:emble)?s?|reali[sz]ations?|traj(?:s|ectory|ectories)?|seeds?|trials?"
    r"|sim(?:ulation)?s?|cases?|batch|exp(?:eriment)?s?|rep(?:lica(?:te)?)?s?|episodes?|ics?)"
)
RUN = re.compile(
    rf"(?:n_?|num_|ens(?:emble)?_)?{_RUN_WORDS}(?:_?(?:id|idx|index|no|number))?|number|samples?"
)
RUN_COUNT = re.compile(rf"(?:n_?|num_?){_RUN_WORDS}|n(?:um)?_samples")
RUN_WORD = re.compile(rf"{_RUN_WORDS}|samples?|mem|r")
STEP_WORD = re.compile(
    r"(?:time)?step|frame|snap(?:shot)?|t|time|it(?:er(?:ation)?)?|dump|cycle|plt"
)
FIELD = re.compile(
    r"[uvwpbht]|[uvb]_?[xyzr\d]|rho|phi|psi|eta|omega|theta|[uv]_?(?:star|10)"
    r"|p_star|temp(?:erature)?"
    r"|vel(?:ocity)?(?:_?[xyz])?|vort(?:icity)?|pressure|density|buoyancy|salinity|tracer"
)
ANONYMOUS = re.compile(r"arr(?:ay)?|data(?:set)?|values?|snapshots?|states?|x|column|tensor|table|")
DT = re.compile(
    r"(?:(?:save|out(?:put)?|snap(?:shot)?)_?)?(?:dt|delta_?t)(?:_?(?:s|save|out|snap)\w*)?"
)
INTERVAL = re.compile(r"time_?step|sampl(?:e|ing)_?(?:time|interval|period)")
RATE = re.compile(r"fs|sampl(?:e|ing)_?(?:rate|freq(?:uency)?)")
STRIDE = re.compile(r"(?:save|output|write|snapshot)_?(?:every|freq\w*|interval)|n_?skip|stride")
_UNIT = re.compile(
    r"[(\[].*[)\]]|-+|1|%|°.*|.*\w/\w.*|\w+\^-?\d.*|\w+ \w+-\d|deg\w*|yr|mo|dy|hr|mn|min|sec|days?"
    r"|[kcmnµuhdMG]?(?:m[23²³]?|s|Pa|g|W|V|A|N|Hz|J|S|bar|l|L)|K|C|F|h|ft|in|mi|nmi|kts?|cfs|mb"
    r"|psu|ppm|ppb|rad|rpm|UTC|GMT|meters?|metres?|seconds?|hours?|celsius|TS|RN|Avg|Smp|Tot"
)


@functools.lru_cache(maxsize=2**12)
def stem(name: str) -> str:
    """A name without its group's path, its unit or its number: `run/Time (s)` gives `Time`."""
    bare = re.sub(r"\s*[(\[][^*].*| / .*| in .*", "", name)
    bare = bare.removesuffix("/*").rsplit("/", 1)[-1]
    return re.sub(r"[-_ ]?[{(]?\*[})]?", "", bare).strip()


def without_numbers(name: str) -> str:
    """`u_001` gives `u`."""
    return re.sub(r"[-_ .]?\d+", "", name)


def matches(pattern: re.Pattern[str], name: str) -> bool:
    """Whether the stem of a name, in any case, is of a kind."""
    return bool(pattern.fullmatch(stem(name).lower().replace(" ", "_")))


@functools.lru_cache(maxsize=2**12)
def is_time(name: str) -> bool:
    """Whether a name speaks of time. A capital T is as often a temperature."""
    return stem(name) != "T" and (matches(_TIME, name) or matches(_SOME_TIME, name))


def may_be_duration(name: str) -> bool:
    """Whether a name that speaks of time may be a measurement's, as `travel_time` is."""
    return not matches(_TIME, name) and not stem(name).lower().startswith("time")


def names_a_run(name: str) -> bool:
    """Whether a name begins with a word for a run, as `run_a` does."""
    return bool(re.match(rf"{_RUN_WORDS}[-_ ]", stem(name).lower()))


def is_mask(name: str) -> bool:
    """Whether a name says that its variable marks cells."""
    return "mask" in stem(name).lower()


@functools.lru_cache(maxsize=2**12)
def is_setting(name: str) -> bool:
    """Whether a single number of this name tells a time, a time step or a count of runs."""
    kinds = (DT, INTERVAL, RATE, STRIDE, RUN_COUNT)
    return is_time(name) or any(matches(kind, name) for kind in kinds)


def are_units(cells: list[str]) -> bool:
    """Whether a row of a table's head gives units, and not names."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def unit_in(name: str) -> str:
    """The unit in a name such as `Flow (m3/s)`."""
    match = re.search(r"[(\[]([^()\[\]]+)[)\]]$", name)
    return match[1].strip() if match else ""
