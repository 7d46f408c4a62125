"""Every reason that the diagnostics can give, with its text."""

from ..common.checks import Label
from ..common.reason import Reason

EXCITE = "Start more runs from other states, or drive the system with an input"
LOWER_THE_NOISE = "Lower it, or start the runs from larger states"
RESCALE = "Rescale the states to similar sizes before you sample"

# A log gives no upper end.


class LagsNotStated(Reason):
    text = (
        "a certificate assumes its lags or order, and cannot take them from the record. State them"
    )


class NeedsRisk(Reason):
    text = "random errors allow no certain bound. Spend some risk, by a confidence below 1"


class Declined(Reason):
    bound: str
    text = "the bound {bound} gives no region for some mode. Record more, or try the default"


class TooFewRows(Reason):
    steps: int
    needed: int
    text = "too few rows: {steps} steps move, and each mode needs at least {needed}"


class TooFewRowsOfLabel(Reason):
    label: Label
    steps: int
    needed: int
    text = (
        "too few rows for the mode {label!r}: it has {steps} steps that move, and needs at least "
        "{needed}. Record more of it"
    )


class TooFewRowsOfMode(Reason):
    modes: int
    steps: int
    needed: int
    text = (
        "too few rows for a mode: telling {modes} hidden modes apart takes about {needed} steps of "
        "one of them, and there are at most {steps}. Record more, or label the modes"
    )


class TooManyMonomials(Reason):
    modes: int
    regressors: int
    needed: int | str
    limit: int
    text = (
        "the lifted size is too large: {modes} hidden modes with {regressors} states and inputs "
        "need {needed} monomials, and the limit is {limit}. Label the modes: labels have no such "
        "limit"
    )


class FailedFit(Reason):
    strays: int
    steps: int
    text = (
        "the fit of the modes failed: {strays} of {steps} steps fit none of them. Record more "
        "steps, check modes and noise, or label the modes"
    )


class UnseenMode(Reason):
    found: int
    stated: int
    text = (
        "a mode was never seen: {found} of the {stated} modes explain the log. There is no sign of "
        "the others, or too much noise to tell them apart. Lower modes if there are no more, or "
        "state min_mode_probability to rule out unseen ones"
    )


class UnseenModeDespiteOdds(UnseenMode):
    groups: int
    text = (
        "a mode was never seen: {found} of the {stated} modes explain the log, and there are too "
        "few clear steps to rule out others. That takes at least {groups} groups of steps that "
        "each excite every direction. Record more runs, or lower modes if there are no more"
    )


class UnseenLabel(UnseenMode):
    text = (
        "a mode was never seen: the labels name {found} of the {stated} modes. Record the others, "
        "or leave them out of modes and the graph"
    )


class Unexcited(Reason):
    where: str
    rank: int
    states: int
    text = "a direction is never excited{where}: the states span {rank} of {states}. " + EXCITE


class RepeatedState(Reason):
    where: str
    name: str
    text = (
        "a direction is never excited{where}: the state {name!r} follows from the others. If it is "
        "a second sensor of them, leave it out, as with ignore={name!r}. If not: " + EXCITE.lower()
    )


class OnHyperplanes(Reason):
    text = (
        "a direction is never excited well enough: the states stay on a few hyperplanes, as after "
        f"a singular mode, and another system could give the same log. {EXCITE}, or label the modes"
    )


class InputsFollow(Reason):
    where: str
    text = (
        "the inputs follow the state or each other{where}, up to their rounding or the noise, so "
        "their effect cannot be told from the state's. Add an independent signal to each, or leave "
        "them out to certify the closed loop"
    )


class LikeTheOffset(Reason):
    where: str
    text = (
        "a direction is never excited{where}: a state, or some mix of them, stays constant to "
        "within the noise, so its effect cannot be told from the offset's. " + EXCITE
    )


class TooManyLags(Reason):
    lags: int
    fewer: int
    text = (
        "too many lags: with lags={lags} the stacked outputs depend on each other, so the log "
        "leaves a direction open. Try fewer, as in lags={fewer}"
    )


class NoLagsWork(Reason):
    lags: int
    text = (
        "no number of lags works: with lags={lags} the stacked outputs and inputs depend on each "
        "other, and fewer do not fit. Leave out an output that the others imply, or drive the "
        "system with a richer input that does not follow the outputs"
    )


class MissingWord(Reason):
    word: str
    steps: int
    needed: int
    length: int
    text = (
        "the labels {word} occur in this order {steps} time(s), and every sequence of {length} "
        "that the switching allows needs {needed}. Record more, or rule it out with a graph"
    )


class OrderTooHigh(Reason):
    order: int
    lower: int
    text = (
        "the order may be too high: with order={order} the outputs leave a direction open, and "
        "order={lower} explains them. A state that hardly shows looks the same, and a lower order "
        "would leave it out"
    )


class OpenDirection(Reason):
    order: int
    text = (
        "with order={order}, some direction of the hidden state shows no more than the errors do "
        "after some sequence of labels. Record more, add a sensor, or drive the system harder"
    )


class NoisyLabel(Reason):
    label: Label
    text = (
        "too much noise for the mode {label!r}: in some direction its states are no larger than "
        "the noise. " + EXCITE
    )


class NoisyModes(Reason):
    text = (
        "too much noise to tell the hidden modes apart. Record larger states, lower the noise, or "
        "label the modes"
    )


class OpenNaming(Reason):
    namings: int | str
    text = (
        "too few steps to tell which hidden mode is which in the graph: {namings} namings fit. "
        "Record longer runs, or label the modes"
    )


# A finite bracket holds 1.


class SlightMisfit(Reason):
    cause: Reason
    text = "the modes misfit slightly, which was allowed for as noise. Likely cause: {cause}"


class FarFromZero(Reason):
    reason: Reason
    name: str
    text = (
        "{reason}. The state {name!r} stays far from 0. If it rests elsewhere, as in kelvin or "
        "pascal, subtract the equilibrium or pass offset=True (--offset)"
    )


class NearOne(Reason):
    gap: float
    text = (
        "the JSR is too near 1 to tell: within about {gap:.0e} of it. If it is exactly 1, no "
        "amount of data can give a verdict"
    )


class RateNearOne(Reason):
    rate: float
    text = (
        "the rate found, {rate:.4g}, is too near 1 for a verdict to be within easy reach. If the "
        "JSR is exactly 1, no amount of data can give one"
    )


class WeakProof(Reason):
    lower: float
    upper: float
    richer: str
    text = (
        "the template is too weak for the fitted modes, whose own JSR is between {lower:.4g} and "
        "{upper:.4g}. Try {richer}white_box on certificate.modes, with more max_products"
    )


class WeakTemplate(Reason):
    cap: str
    rate: float
    richer: str
    text = (
        "the template is too weak, or the system unstable: the best member found{cap} has the rate "
        "{rate:.4g} on these samples. Try a richer one such as {richer}, or the surrogate, which "
        "can also prove instability"
    )


class WeakFunction(Reason):
    rate: float
    text = (
        "the function is too weak, or the system unstable: its rate is {rate:.4g} on these "
        "samples. Fit it to more samples, or try a richer template"
    )


class MoreSamples(Reason):
    rate: float
    samples_needed: int
    text = (
        "too few samples: the rate found is {rate:.4g}, and about {samples_needed} samples would "
        "bring the upper end below 1"
    )


class TooManyStates(Reason):
    rate: float
    text = (
        "too few samples: the rate found is {rate:.4g}, but this bound would need over 1e18 with "
        "so many states. Use the surrogate"
    )


class MoreSteps(Reason):
    rate: float
    steps: int
    text = (
        "too few steps to average the errors out: the fitted modes have a JSR near "
        "{rate:.4g}, and about {steps} steps would show it"
    )


class SkewedFunction(Reason):
    growth: float
    text = (
        "the states are badly scaled: some grow {growth:.3g}-fold in one run, which calls for a "
        "Lyapunov function far from round. " + RESCALE + ", or use the surrogate"
    )


class SkewedModes(Reason):
    factor: float
    text = (
        "the states are badly scaled: that multiplies the error of the fitted modes by about "
        "{factor:.0f}. " + RESCALE
    )


class NoisyFunction(Reason):
    recorded: float
    allowed: float
    text = (
        "too much noise: the rate is {recorded:.4g} as recorded, and {allowed:.4g} with the noise "
        "allowed for. " + LOWER_THE_NOISE
    )


class NoisyFit(Reason):
    rate: float
    distance: float
    text = (
        "too much noise: the fitted modes have a JSR of {rate:.4g} or more, but are known only to "
        "{distance:.2g}. " + LOWER_THE_NOISE
    )


class WideRegions(Reason):
    rate: float
    error: float
    text = (
        "too much noise, or too little excitation: the fitted modes have a JSR near {rate:.4g}, "
        "but their error adds {error:.2g}. Record larger states in every direction, or lower the "
        "noise"
    )


class MeanSquareNearOne(Reason):
    gap: float
    text = "the mean-square rate is too near 1 to tell: within about {gap:.0e} of it"


class SlowSearch(Reason):
    lower: float
    upper: float
    text = (
        "the search puts even the fitted modes only between {lower:.6g} and {upper:.6g}, so more "
        "data will not help. That happens with many lightly damped states, or with extreme units"
    )


class WideOdds(Reason):
    spread: float
    text = (
        "too few transitions: the labels give the odds only to within {spread:.2g}, and the "
        "verdict depends on that. Record longer runs, or state the odds"
    )


class WideMeanSquare(Reason):
    rate: float
    error: float
    text = (
        "too much noise, or too little excitation: the fitted modes have a mean-square rate near "
        "{rate:.4g}, but their error can move it by {error:.2g}. Record more steps or larger "
        "states, or lower the noise"
    )


class UnmatchedModes(Reason):
    text = (
        "the bound cannot tell which true mode is which, so it takes the worst switching in place "
        "of the odds. Label the modes"
    )


class NotMarkov(Reason):
    cause: str
    text = (
        "the labels are no Markov chain: the next mode depends on {cause}. To ask what would "
        "happen under a chain, state its odds"
    )


class OtherOdds(Reason):
    how: str
    text = "The labels do not follow the stated odds: {how}. The result is for the stated ones."


class NotValidated(Reason):
    rate: float
    text = (
        "the fitted modes grow at the rate {rate:.4g}, but with min_density below 1 that cannot be "
        "validated. Draw the initial states uniformly"
    )


class MissedSample(Reason):
    residual: float
    way_on: str
    samples_needed: int | None
    text = (
        "the fit of the modes failed: it misses a fresh sample by {residual:.2g}, as when a mode "
        "has too few training samples. {way_on}"
    )


# The record refutes what was stated.


class Refuted(Reason):
    seen: str
    least: str
    stated: str
    cause: Reason
    text = (
        "the record shows that an assumption is false: {seen}. No noise under {least} could "
        "explain that, and noise={stated} is stated. Likely cause: {cause}"
    )


class Flat(Reason):
    seen: str
    text = (
        "the record refutes that the initial states are uniform: {seen}. Start some runs off that "
        "subspace"
    )


class CrossedEnds(Reason):
    upper: float
    text = (
        "the lower bound is above the upper bound {upper:.6g}, so an assumption is false (modes, "
        "noise, uniform states) or the draw was unlucky"
    )


class Rounded(Reason):
    noise: str
    text = "the values are rounded. Record more digits, or pass noise={noise}"


class LaterStepsMisfit(Reason):
    text = (
        "only later steps misfit, as when a state is not recorded or the system drifts. Record "
        "every state"
    )


class OffsetFits(Reason):
    way: str
    text = "an offset fits. Subtract the equilibrium, or {way} offset=True (--offset)"


class WrongLabels(Reason):
    text = (
        "the modes fit without their labels, so some labels are wrong. The label beside a state "
        "must be the mode that acts on it"
    )


class OneMoreMode(Reason):
    modes: int
    text = "one more mode fits. Try modes={modes}"


class Saturation(Reason):
    text = "the misfit grows with amplitude, as under saturation. Keep the states smaller"


class SwappedAxes(Reason):
    names: str
    order: tuple[int, ...]
    text = (
        "the array's axes are swapped: it fits as {names}. Transpose it by {order}, or name the "
        "axes of its file with axes= (--axes)"
    )


class OrderTooLow(Reason):
    order: int
    higher: int
    text = "order={order} is too low. The record fits with order={higher}"


class NoOrderFits(Reason):
    text = "noise that was not stated, a disturbance, wrong labels, or sensors that switch"


class TooFewLags(Reason):
    more: int
    text = "too few lags. The record fits with lags={more}"


class Unrecorded(Reason):
    option: str
    value: int
    text = (
        "some state is not recorded, as with positions that lack their speeds. Taken for outputs, "
        "the record fits with {option}={value} (--{option} {value})"
    )


class StraySteps(Reason):
    count: int
    places: str
    text = "all steps fit but {count}, at {places}. Repair them, or run those trajectories again"


class Glitches(StraySteps):
    text = (
        "all steps fit but {count}, as around a glitch, at {places}. Repair those rows, or take "
        "them out and start a new run after each"
    )


class Joints(StraySteps):
    text = (
        "all steps fit but {count}, as at the joints of runs that were pasted end to end, or at "
        "gaps. Start a new run at {places}"
    )


class MislabelledSteps(StraySteps):
    text = "{count} steps fit another mode than their own, so some labels are wrong: at {places}"


class UnluckyDraw(Reason):
    text = "an unlucky draw, or a mode that is rarer than stated. The number of modes does fit"


class UnstatedNoise(Reason):
    text = "noise that was not stated, or several more modes"


class NeedsNoise(UnstatedNoise):
    noise: str
    text = UnstatedNoise.text + ". The best fit found needs noise={noise}"


# The sensor noise is not as `noise_std` states.

FALSE = "the record shows that an assumption is false: "


class LargerNoise(Reason):
    factor: str
    text = FALSE + (
        "the steps scatter more than the stated errors allow. Likely cause: more noise, or a "
        "disturbance. Multiply noise_std, and any disturbance_std, by {factor}"
    )


class FarOut(Reason):
    seen: str
    text = FALSE + (
        "{seen}, by more than random errors of the stated size can. Likely cause: a glitch, runs "
        "that were pasted end to end, larger errors, or one more mode"
    )


class Drift(Reason):
    seen: str
    text = FALSE + (
        "{seen}. Likely cause: a small disturbance, an offset, an inexact input, a drifting "
        "sensor or a slight nonlinearity, which no single step shows. State disturbance or "
        "disturbance_std, or pass offset=True (--offset)"
    )


class BiasedNoise(Reason):
    text = FALSE + "the errors do not have mean zero. Pass offset=True (--offset)"


class CorrelatedNoise(Reason):
    text = FALSE + (
        "the residuals are correlated for longer than sensor noise explains. Likely cause: a "
        "filter on the sensor, a state that is not recorded, labels or inputs in the wrong row, or "
        "an input that feeds the noisy state back. In a loop, log the reference as the input"
    )


class UnexplainedOutput(Reason):
    name: str
    text = FALSE + (
        "the output {name} does not follow from the others. Likely cause: too low an order, or "
        "more noise on it than is stated"
    )


class WrongOrder(Reason):
    cause: Reason
    text = FALSE + "the stated model does not explain the outputs. Likely cause: {cause}"


# The disturbances are not as `disturbance_std` states.


class LargerDisturbances(Reason):
    label: Label
    factor: str
    text = FALSE + (
        "the steps labelled {label!r} scatter more than disturbance_std allows, which must hold in "
        "every direction. Likely cause: larger disturbances, or a missing input. Multiply "
        "disturbance_std by {factor}"
    )


class OutlyingStep(Reason):
    place: str
    size: str
    text = FALSE + (
        "the step to {place} misses by {size} times disturbance_std. Likely cause: a glitch, runs "
        "that were pasted end to end, or a gap; or else disturbances with heavy tails. Repair that "
        "row or start a new run there, and look for others like it"
    )


class BiasedDisturbances(Reason):
    text = FALSE + "the disturbances do not have mean zero. Pass offset=True (--offset)"


class ShiftedLabels(Reason):
    rows: int
    when: str
    way: str
    text = FALSE + (
        "other labels fit far better. Likely cause: the labels are {rows} row(s) {when}. Move them "
        "{way}, so that the label beside a state is the mode that acts on it"
    )


class SensorNoise(Reason):
    text = FALSE + (
        "each residual is correlated with the one before. Likely cause: sensor noise, which is no "
        'disturbance, and pulls the fit towards "stable". State its size with noise_std='
    )


class SlowDisturbances(Reason):
    text = FALSE + (
        "the residuals are correlated in time. Likely cause: disturbances that last several steps, "
        "a state that is not recorded, or too few lags. Record what is missing, or bound the "
        "disturbances with disturbance= in place of disturbance_std="
    )


# A bracket stands, with a warning.


class FollowsTheReadings(Reason):
    what: str
    text = (
        "The {what} the latest readings. If the noisy readings themselves were fed back, this "
        "bracket is void: log the reference as the input, or use bound='envelope'."
    )


class NoSpareStep(Reason):
    mode: Label
    steps: int
    places: str
    text = (
        "the mode {mode!r} rests on no spare step. Some matrix fits any {steps} such steps, so "
        "nothing shows that these are free of noise, glitches or joints between runs: {places}"
    )
