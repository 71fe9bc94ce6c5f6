"""`check`: is a certificate a proof of its claim? No solver and no circuit is imported."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StrictBool

from crnopt._display import Result, Table
from crnopt._errors import InputError
from crnopt._files import PathLike, blaming, parse_json, read_text
from crnopt.optimum.certificates.evidence import ExactScenario, Refuted, require
from crnopt.scenario.loading import ScenarioLike, load
from crnopt.scenario.scenario import Scenario
from crnopt.scenario.spec import Section, validated

FORMAT = 2
_UNBUFFERED_FORMAT = 1  # its proofs take every transport buffer to be 0
KIND = "crnopt certificate"
AS_WRITTEN, NO_BUFFER = "as written", "no buffer"


def _fraction(value: Any) -> Fraction:
    if type(value) not in (str, int) or not re.fullmatch(r"-?\d{1,400}(/0*[1-9]\d{0,400}|\.\d{1,400})?", str(value)):
        raise ValueError(f'expected a fraction in quotes, such as "7/12", got {str(value)[:40]!r}')
    return Fraction(value)


Rational = Annotated[Fraction, BeforeValidator(_fraction)]


class _Claim(Section):
    feasible: StrictBool | None
    lower: Rational | None = None
    upper: Rational | None = None


class _Share(Section):
    share: Rational
    links: list[str]


class _Certificate(Section):
    kind: Literal["crnopt certificate"]
    format: int
    scenario: dict[str, Any]
    claim: _Claim
    time_sharing: list[_Share] = []
    rates: dict[str, Rational] = {}
    flows: dict[str, Rational] = {}
    prices: dict[str, Rational] = {}
    cap_prices: dict[str, Rational] = {}


@dataclass(frozen=True, repr=False)
class CertificateCheck(Result):
    """The outcome of `check`; true or false as `valid` is.

    `lower` and `upper` are the proven bounds on the optimum, and the `_exact` ones the same as fractions. They are None
    for an invalid certificate, whose `reason` says what failed, and for a proof that the scenario is not `feasible`.
    Where finite transport buffers leave feasibility open, `feasible` and `lower` are None.

    `scenario` is the one in the certificate, and `case` says how it was read: "as written", or "no buffer" for a
    certificate of format 1. `differences` names what sets it apart from a scenario given to compare with.
    """

    valid: bool
    feasible: bool | None = None
    lower_exact: Fraction | None = None
    upper_exact: Fraction | None = None
    reason: str = ""
    scenario: Scenario | None = None
    case: str = AS_WRITTEN
    differences: list[str] | None = None

    def __bool__(self) -> bool:
        return self.valid

    @property
    def lower(self) -> float | None:
        return None if self.lower_exact is None else float(self.lower_exact)

    @property
    def upper(self) -> float | None:
        return None if self.upper_exact is None else float(self.upper_exact)

    def _fields(self) -> dict[str, Any]:
        exact = {key: str(value) for key, value in vars(self).items() if isinstance(value, Fraction)}
        fields = {"valid": self.valid, "lower": self.lower, "upper": self.upper} | vars(self) | exact
        return fields | {"scenario": self.scenario and self.scenario.to_dict()}

    def _tables(self) -> list[Table]:
        rows: list[tuple[str, object]] = [("valid", self.valid)]
        if self.lower_exact is None:
            rows.append(("proves" if self.valid else "because", self.reason))
        elif self.lower_exact == self.upper_exact:
            rows.append(("optimum", f"exactly {self.lower_exact} = {self.lower:.12g}"))
        else:
            rows += [("optimum at least", f"{self.lower:.12g}"), ("optimum at most", f"{self.upper:.12g}")]
        if self.case == NO_BUFFER:
            rows.append(("for", "the case with no buffer at the transport layer; solve again to allow for buffers"))
        if self.differences == []:
            rows.append(("the given scenario", "is the one proved"))
        return [Table("Certificate", rows), *(self.scenario._tables() if self.scenario else [])]


def _names_a_file(value: Any) -> bool:
    """A certificate stands alone: checking one must not read whatever file its author named."""
    if not isinstance(value, dict):
        return False
    inner = [each for key, each in value.items() if key != "receivers"]  # there, "file" would be a relay's name
    return isinstance(value.get("file"), str) or any(map(_names_a_file, inner))


def _proved(certificate: _Certificate, scenario: ExactScenario) -> CertificateCheck:
    claim = certificate.claim
    if claim.feasible is False:
        largest = scenario.largest_primary_rate(certificate.prices)
        require(largest < scenario.minimum.low, "the prices do not rule out the primary minimum")
        return CertificateCheck(True, False, reason=f"infeasible: the primary rate is at most {float(largest):.12g}")
    if claim.upper is None or (claim.lower is None) != (claim.feasible is None):
        raise Refuted("a feasible claim needs a lower and an upper bound, and an open one only an upper bound")
    require(abs(claim.lower or Fraction(0)) + abs(claim.upper) < 10**100, "the claimed bounds are out of range")
    if claim.lower is not None:
        time_sharing = [(entry.share, entry.links) for entry in certificate.time_sharing]
        lower = scenario.lower_bound(time_sharing, certificate.rates, certificate.flows)
        require(claim.lower <= lower, "the time-sharing is worth less than the claimed lower bound")
    upper = scenario.upper_bound(certificate.prices, certificate.cap_prices)
    require(claim.upper >= upper, "the prices prove less than the claimed upper bound")
    if claim.lower is None:
        reason = f"only that the optimum is at most {float(claim.upper):.12g}, if the primary minimum can be met"
        return CertificateCheck(True, None, None, claim.upper, reason)
    return CertificateCheck(True, True, claim.lower, claim.upper)


def _judged(certificate: _Certificate, wanted: Scenario | None) -> CertificateCheck:
    if _names_a_file(certificate.scenario):
        return CertificateCheck(False, reason="its scenario names a file")
    try:
        scenario = Scenario(certificate.scenario)
    except InputError as error:
        return CertificateCheck(False, reason=f"its scenario is not sound: {error}")
    unbuffered = certificate.format == _UNBUFFERED_FORMAT and bool(scenario._traffic)
    exact, differences = ExactScenario(scenario, buffered=not unbuffered), None
    if wanted:
        ours, theirs = exact.essentials(), ExactScenario(wanted).essentials()
        differences = [key for key in ours if ours[key] != theirs[key]]
    try:
        require(not differences, f"it is about another scenario: they differ in {'; '.join(differences or ())}")
        result = _proved(certificate, exact)
    except Refuted as refutation:
        result = CertificateCheck(False, reason=str(refutation))
    return replace(result, scenario=scenario, case=NO_BUFFER if unbuffered else AS_WRITTEN, differences=differences)


def check(certificate: PathLike | Mapping[str, Any], *, scenario: ScenarioLike | None = None) -> CertificateCheck:
    """Verify a certificate from `solve`, given as its file or as its parsed JSON, in exact arithmetic.

    A wrong proof gives an invalid result, and so does one about another optimum than that of `scenario`, if that is
    given. A file that is no certificate raises InputError.
    """
    wanted = None if scenario is None else load(scenario)
    with blaming("" if isinstance(certificate, Mapping) else certificate):
        data = certificate if isinstance(certificate, Mapping) else parse_json(read_text(certificate, []))
        if not isinstance(data, Mapping) or data.get("kind") != KIND:
            raise InputError("expected a certificate, as `crnopt solve --certificate` writes")
        if data.get("format") not in (_UNBUFFERED_FORMAT, FORMAT):
            raise InputError(f"format: this crnopt reads certificate formats 1 to {FORMAT}, not {data.get('format')!r}")
        return _judged(validated(_Certificate, data), wanted)
