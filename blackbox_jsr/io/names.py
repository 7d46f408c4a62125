"""What a column's name suggests."""

import re

# No name settles a role unless the values agree. A likely one, such as `t` or `id`, names a state
# (a temperature, a current) so often that it yields to a sure one.
_SURE = {
    "trajectory": (
        "trajectory trajectories traj run trial episode experiment trace rollout "
        "test sim simulation"
    ),
    "step": "step steps timestep iteration iter tick",
    "time": "time times timestamp timestamps seconds elapsed datetime date zeit temps tiempo",
    "mode": "mode modes switch switching subsystem regime modus label labels",
    "node": "node nodes",
    "note": "comment comments note notes remark remarks",
    "index": "index idx unnamed row",
}
_LIKELY = {
    "id": "trajectory",
    "i": "trajectory",
    "sample": "step",
    "k": "step",
    "n": "step",
    "t": "time",
    "sigma": "mode",
    "σ": "mode",
    "m": "mode",
    "q": "mode",
    "j": "mode",
}
_FILLERS = frozenset(
    {"id", "no", "nr", "num", "number", "index", "idx", "active", "label", "sample"}
)
_COUNTING_DOWN = {"remaining", "left", "countdown", "until"}
_PARTS_OF_TIME = (
    "quarter month week weekday day hour hr minute min second sec msec usec nsec nanosec"
)
_UNITS = frozenset(
    {"s", "ms", "us", "sec", "secs", "seconds", "min", "h", "in", "stamp", "sim", "k"}
)
_ROLES = {word: role for role, words in _SURE.items() for word in words.split()}


def plain(name: str) -> str:
    """A name without case or padding."""
    return " ".join(name.casefold().split())


def are_two_points(names: list[str]) -> bool:
    """Whether the names are like `x1, y1, x2, y2`: two points of the plane, or two pairs."""
    return re.fullmatch(r"x(_?\d) y\1 x(_?\d) y\2", " ".join(names)) is not None


def suggested_role(name: str) -> tuple[str | None, bool]:
    """The role, and whether the name is a sure one for it."""
    words = _words(name)
    if not name or name == "#" or words[:1] == ["unnamed"]:
        return "index", True
    if re.match(r"[^(\[]*\d", name) or counts_down(name):
        return None, True
    core = [word for word in words if word not in _FILLERS] or words[-1:]
    if len(core) == 1 and core[0] not in _ROLES:
        core = [re.sub(r"(?<=...)(id|no|nr|num|number|index)$", "", core[0])]
    if core == ["time", "step"]:
        return "step", True
    if len(core) > 1 and set(core) - _UNITS <= {"time", "t", "elapsed"} and set(core) - _UNITS:
        return "time", "t" not in core
    if len(core) == 1 and core[0] in _ROLES:
        return _ROLES[core[0]], True
    if len(core) == 1 and core[0] in _LIKELY:
        return _LIKELY[core[0]], False
    return next((_ROLES[word] for word in reversed(core) if word in _ROLES), None), False


def counts_down(name: str) -> bool:
    """Whether a name says that its time is meant to run back, as `time_left` does."""
    return bool(_COUNTING_DOWN & set(_words(name)))


def is_part_of_time(name: str) -> bool:
    """Whether a name is that of a field of a date or a time, as `hour` is."""
    return plain(name).removesuffix("s") in _PARTS_OF_TIME.split()


def _words(name: str) -> list[str]:
    """Those before any bracket, however they are joined."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", name))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def family(name: str) -> str | None:
    """The letter of a name such as `x[0]` or `xout[1]`, as python-control and Simulink give."""
    found = re.fullmatch(r"([xuy])(?:out)?\[\d+\]", plain(name))
    return found and found[1]


def marks_state(name: str) -> bool:
    """Whether a name says that it is a state, as `x[0]`, `x(1)` and `state_1` do."""
    return (
        re.fullmatch(r"x(?:out)?[\[(]\d+[\])]|states?[ _.\[(]?\d+[\])]?", plain(name)) is not None
    )


def is_generic(names: list[str]) -> bool:
    """Whether a program made the names up, as MATLAB's `Var1`."""
    return len(names) > 1 and any(
        [plain(name) for name in names] == [f"{stem}{i + 1}" for i in range(len(names))]
        for stem in ("var", "column", "column ", "col")
    )


def suggests_input(name: str) -> bool:
    """Whether a name is usual for an input."""
    return (
        re.fullmatch(
            r"(?:u|inputs?|ref|reference|setpoint|command)[ _]?\d*(?: ?[(\[].*)?", plain(name)
        )
        is not None
    )
