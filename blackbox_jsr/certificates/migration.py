"""The fields of earlier certificate formats, rewritten as those of the present one."""

from typing import Any

from ..data.assumptions import NO_TRIPS, ODDS_IN_ORDER, RANDOM, UNAWARE
from ..graphs.markov import JSR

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
