"""The certificates of earlier formats: how their fields are read, and by which rules."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ..data.assumptions import NO_TRIPS, ODDS_IN_ORDER, RANDOM, UNAWARE
from ..data.noise import Allowance, Digits, Misfit, Rounding, radius
from ..data.record import Record
from ..diagnostics.least_noise import model_conflict
from ..diagnostics.review import exact_modes, lost_digits, share_of
from ..errors import VerificationError
from ..graphs.markov import JSR
from ..proof.claims.base import Claim
from ..proof.claims.regions import RegionsClaim
from ..proof.logs.transitions import statements, with_the_labels
from .summary import Summary, Verdict

Fields = dict[str, Any]

NO_MISFIT = {"absolute": 0.0, "relative": 0.0, "shape": None}
CORRECTED = {  # version 2 worded these too weakly
    "disturbances have mean zero and are sub-Gaussian, given the past and the mode": RANDOM,
    "at each step no mode is too unlikely, given all that comes before it in the log": (
        ODDS_IN_ORDER
    ),
}
SAMPLED = {"scenario", "surrogate", "witness"}
KINDS = {1: SAMPLED, 2: SAMPLED | {"certain", "cover", "averaged"}}  # later formats have today's
NO_STRUCTURE = {"structured": False, "letters": None}
NO_MEAN_SQUARE = {"mean_square_upper": None, "mean_square_lower": None}
SHARED = ("risk", "samples", "centres", "switching", "gain", "input_scales", "proofs", "worst")


def migrated(fields: Fields, version: int) -> Fields:
    """Raises ValueError if they are not those of their version."""
    try:
        if version in KINDS and not {claim["kind"] for claim in fields["claims"]} <= KINDS[version]:
            raise ValueError(f"it holds a kind of claim that format {version} did not have")
        for step in (_to_second, _to_third, _to_fourth, _to_fifth)[version - 1 :]:
            fields = step(fields)
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"a field is missing or of the wrong kind ({error!r:.60})") from None
    return fields


def _to_second(fields: Fields) -> Fields:
    claims = []
    for claim in map(dict, fields["claims"]):
        if claim["kind"] == "scenario":
            claim["promised"] = False
        elif claim["kind"] == "surrogate":
            proof = claim["upper_proof"] and claim["upper_proof"] | {"order": 0, "edges": None}
            claim |= {"left": None, "upper_proof": proof}
        claims.append(claim)
    provenance = fields["provenance"] | {"fed_back": False, "log": None}
    added = {"floor": 0, "allowance": {"step": NO_MISFIT, "ends": NO_MISFIT}, "withdrawn": False}
    return fields | added | {"claims": claims, "provenance": provenance}


def _to_third(fields: Fields) -> Fields:
    claims = []
    for claim in map(dict, fields["claims"]):
        if claim["kind"] == "surrogate":
            ends = {end: claim.pop(f"{end}_proof") for end in ("upper", "lower")}
            proofs = ends | {"names": list(range(len(claim["matrices"])))}
            claim |= {"scaling": claim.pop("left"), "proofs": _proofs(proofs)}
        elif claim["kind"] in ("certain", "cover", "averaged"):
            shared = {key: claim[key] for key in SHARED}
            claim = (
                shared | NO_STRUCTURE | {"kind": "regions", "bound": _bound(claim), "fitted": None}
            )
            claim["proofs"] = [_proofs(proofs) for proofs in claim["proofs"]]
        claims.append(claim)
    assumptions = fields["assumptions"]
    for before, now in CORRECTED.items():
        assumptions = [sentence.replace(before, now) for sentence in assumptions]
    log = fields["provenance"]["log"]
    provenance = fields["provenance"] | {"log": log and log | {"noise_std": 0.0, "order": 0}}
    return fields | {"claims": claims, "assumptions": assumptions, "provenance": provenance}


def _to_fourth(fields: Fields) -> Fields:
    claims = [_with_fourth_proofs(_without_sums(claim)) for claim in fields["claims"]]
    return {"quantity": JSR, "dt": None, "decay_time": None} | fields | {"claims": claims}


def _to_fifth(fields: Fields) -> Fields:
    """The bound by instruments always needed the assumption that it now prints."""
    assumptions = []
    for sentence in fields["assumptions"]:
        end, by_instruments, _ = sentence.partition(UNAWARE)
        assumptions += [sentence, end + NO_TRIPS] if by_instruments else [sentence]
    allowance = fields["allowance"] | {"rounding": None}
    return fields | {"assumptions": assumptions, "allowance": allowance}


def _with_fourth_proofs(claim: Fields) -> Fields:
    def both(proofs: Fields) -> Fields:
        upper = proofs["upper"] and proofs["upper"] | {"polytope": None, "chains": 0}
        lower = proofs["lower"] and proofs["lower"] | {"powers": None}
        return proofs | NO_MEAN_SQUARE | {"upper": upper, "lower": lower}

    if claim["kind"] == "regions":
        return claim | {"transitions": None, "proofs": [both(proofs) for proofs in claim["proofs"]]}
    return claim | {"proofs": both(claim["proofs"])} if claim["kind"] == "surrogate" else claim


def _without_sums(claim: Fields) -> Fields:
    """No bound for logs added up steps. Their evidence may be that of a user's subclass."""
    if claim["kind"] != "regions" or not (bound := claim["bound"]) or bound["settings"] is None:
        return claim
    settings = bound["settings"] | ({"summed": False} if bound["name"] == "instruments" else {})
    for name, value in bound["settings"].items():
        if isinstance(value, dict) and set(value.get("fields", ())) == {"scaling", "placements"}:
            settings[name] = {"fields": value["fields"] | {"sums": []}}
    return claim | {"bound": bound | {"settings": settings}}


def _proofs(proofs: Fields) -> Fields:
    return proofs | {"upper": proofs["upper"] and proofs["upper"] | {"robust": False}}


def _bound(claim: Fields) -> Fields | None:
    """Each bound for logs was a kind of claim."""
    if claim["kind"] == "averaged":
        return {"name": "averaging", "settings": {"pilot": False}}
    if claim["kind"] == "cover":
        name, evidence = "odds", {key: claim[key] for key in ("slope", "groups", "refining")}
        evidence |= {"whitening": claim["right"], "judges": claim["rows"]}
    elif not claim["inferences"]:
        return None
    elif claim["labelled"]:
        keys = ("mode", "centre", "rows", "weights")
        placements = [{key: one[key] for key in keys} for one in claim["inferences"]]
        name, evidence = "labelled", {"placements": placements}
    else:
        inferences = [dict(one) for one in claim["inferences"]]
        for inference in inferences:
            inference["whitening"] = inference.pop("right")
        name, evidence = "hidden", {"inferences": inferences}
    return {
        "name": name,
        "settings": {"evidence": {"fields": evidence | {"scaling": claim["left"]}}},
    }


# What formats 2 to 4 computed otherwise than today's, and how far their certificates still hold.
#
# Such a certificate must follow from the rules of its own format, which no later one may use. It is
# then held against today's proofs.


UNSTRUCTURED = 2  # the one format whose claims took stacked outputs for any state
ROUNDING_AS_NOISE = 5  # the first format that has no estimate in its charge for lost digits
# Of a bracket's width. Today's proofs group the same errors otherwise, which can move a sound
# bound a little. Where the estimate was too low, they move it by much of the width.
SLIGHT = 0.1
UNNOTICED = 1e-4  # of the width, or of a bound's distance from 1: no decision turns on so little
SPLIT_BY_SEEN = (
    "the confidence of the transition probabilities, whose risk its release split over the labels "
    "that were seen, and not over all the modes"
)


def check_flags(claims: Sequence[Claim], version: int) -> None:
    """Refuse a rule of release 0.2.0 in a certificate that it did not write."""
    if version != UNSTRUCTURED and any(
        isinstance(claim, RegionsClaim) and not claim.structured for claim in claims
    ):
        raise VerificationError(
            f"The certificate has format {version}, and asks for a rule that only format "
            f"{UNSTRUCTURED} had (structured is false). Certify the data again."
        )


def estimated_allowance(data: Record) -> Allowance:
    """Lost digits as a disturbance, with the largest growth seen for the norm of the modes."""
    digits = data.digits_misfit()
    exact = exact_modes(data, share_of(digits, data)) is not None
    return data.allowance_for(Misfit() if exact else digits)


def as_issued(claim: Claim, data: Record) -> Claim:
    """Observed transition probabilities split their risk over the labels that were seen."""
    if not (isinstance(claim, RegionsClaim) and claim.transitions and claim.transitions.risk):
        return claim
    log = with_the_labels(data)
    if not 0 < (seen := len(log.mode_names)) < log.modes:
        return claim
    risk = claim.transitions.risk * statements(log.modes) / seen**2
    transitions = attrs.evolve(claim.transitions, risk=risk)
    return attrs.evolve(claim, risk=claim.risk_of_regions + risk, transitions=transitions)


def corrected_allowance(stored: Allowance, estimated: Allowance, data: Record) -> Allowance:
    """The rounding that is found today, in place of the `estimated` part of a stored allowance."""
    if (rounding := lost_digits(data).rounding) is None:
        return stored
    if not estimated.step.absolute and _is_within_noise(rounding.after.absolute, data):
        # The certificate assumes that the stated noise bounds the whole error of a recorded state.
        both = rounding.before, rounding.after
        rounding = Rounding(*(Digits((0.0,) * len(one.relative), one.relative) for one in both))
    step, lost = stored.step, estimated.step
    rest = Misfit(max(step.absolute - lost.absolute, 0.0), max(step.relative - lost.relative, 0.0))
    if rest and not model_conflict(data.replace(allowance=Allowance(rounding=rounding))):
        rest = Misfit()  # it stood for rounding that its release did not recognise
    carried = stored.ends if data.steps > len(data) else rest
    return Allowance(rest, carried, rounding) | data.arithmetic_allowance()


def caveats(stated: Summary, now: Summary) -> list[str]:
    """Raises unless today's proofs give the stated verdict, and about the stated bounds."""
    (lower, upper), (lower_now, upper_now) = stated.finding[:2], now.finding[:2]
    width = min(upper - lower, upper if upper < np.inf else lower)

    def is_within(share: float, of_margin: float = 0.0) -> bool:
        below, above = (max(share * width, of_margin * abs(1 - end)) for end in (lower, upper))
        return lower - below <= lower_now and (upper == np.inf or upper_now <= upper + above)

    if is_within(UNNOTICED):
        return []
    bracket = f"{lower_now:.9g} to {upper_now:.9g}"
    if not (is_within(SLIGHT, UNNOTICED) and stated.verdict in (now.verdict, Verdict.INCONCLUSIVE)):
        raise VerificationError(
            "The bounds rest on a proof of an earlier release that was corrected: it only "
            f"estimated the effect of rounded values. The data gives {bracket}. Certify it again."
        )
    return [f"that a correction of its release's proofs does not matter; with it, {bracket}"]


def _is_within_noise(box: tuple[float, ...], data: Record) -> bool:
    if isinstance(data.noise, tuple):
        return bool(np.less_equal(box, data.noise).all())
    return radius(box) <= data.noise
