"""`check`: is a certificate a proof of its claim? No solver and no circuit is imported."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StrictBool

from crnopt._display import Result, Table
from crnopt._errors import InputError
from crnopt._files import PathLike, blaming, parse_json, read_text
from crnopt.optimum.certificates.evidence import ExactScenario, Refuted, require
from crnopt.scenario.scenario import Scenario
from crnopt.scenario.spec import Section, validated

FORMAT = 1
KIND = "crnopt certificate"


def _fraction(value: Any) -> Fraction:
    if type(value) not in (str, int) or not re.fullmatch(r"-?\d{1,400}(/0*[1-9]\d{0,400}|\.\d{1,400})?", str(value)):
        raise ValueError(f'expected a fraction in quotes, such as "7/12", got {str(value)[:40]!r}')
    return Fraction(value)


Rational = Annotated[Fraction, BeforeValidator(_fraction)]


class _Claim(Section):
    feasible: StrictBool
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
    """

    valid: bool
    feasible: bool | None = None
    lower_exact: Fraction | None = None
    upper_exact: Fraction | None = None
    reason: str = ""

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
        return {"valid": self.valid, "lower": self.lower, "upper": self.upper} | vars(self) | exact

    def _tables(self) -> list[Table]:
        rows: list[tuple[str, object]] = [("valid", self.valid)]
        if self.lower_exact is None:
            rows.append(("proves" if self.valid else "because", self.reason))
        elif self.lower_exact == self.upper_exact:
            rows.append(("optimum", f"exactly {self.lower_exact} = {self.lower:.12g}"))
        else:
            rows += [("optimum at least", f"{self.lower:.12g}"), ("optimum at most", f"{self.upper:.12g}")]
        return [Table("Certificate", rows)]


def _names_a_file(value: Any) -> bool:
    """A certificate stands alone: checking one must not read whatever file its author named."""
    if not isinstance(value, dict):
        return False
    inner = [each for key, each in value.items() if key != "receivers"]  # there, "file" would be a relay's name
    return isinstance(value.get("file"), str) or any(map(_names_a_file, inner))


def _judged(certificate: _Certificate) -> CertificateCheck:
    try:
        require(not _names_a_file(certificate.scenario), "its scenario names a file")
        scenario, claim = ExactScenario(Scenario(certificate.scenario)), certificate.claim
    except InputError as error:
        raise Refuted(f"its scenario is not sound: {error}") from None
    if not claim.feasible:
        largest = scenario.largest_primary_rate(certificate.prices)
        require(largest < scenario.minimum.low, "the prices do not rule out the primary minimum")
        return CertificateCheck(True, False, reason=f"infeasible: the primary rate is at most {float(largest):.12g}")
    if claim.lower is None or claim.upper is None:
        raise Refuted("a feasible claim needs a lower and an upper bound")
    require(abs(claim.lower) + abs(claim.upper) < 10**100, "the claimed bounds are out of range")
    time_sharing = [(entry.share, entry.links) for entry in certificate.time_sharing]
    lower = scenario.lower_bound(time_sharing, certificate.rates, certificate.flows)
    require(claim.lower <= lower, "the time-sharing is worth less than the claimed lower bound")
    upper = scenario.upper_bound(certificate.prices, certificate.cap_prices)
    require(claim.upper >= upper, "the prices prove less than the claimed upper bound")
    return CertificateCheck(True, True, claim.lower, claim.upper)


def check(certificate: PathLike | Mapping[str, Any]) -> CertificateCheck:
    """Verify a certificate from `solve`, given as its file or as its parsed JSON, in exact arithmetic.

    A wrong proof gives an invalid result. A file that is no certificate raises InputError.
    """
    with blaming("" if isinstance(certificate, Mapping) else certificate):
        data = certificate if isinstance(certificate, Mapping) else parse_json(read_text(certificate, []))
        if not isinstance(data, Mapping) or data.get("kind") != KIND:
            raise InputError("expected a certificate, as `crnopt solve --certificate` writes")
        if data.get("format") != FORMAT:
            raise InputError(f"format: this crnopt reads certificate format {FORMAT}, not {data.get('format')!r}")
        try:
            return _judged(validated(_Certificate, data))
        except Refuted as refutation:
            return CertificateCheck(False, reason=str(refutation))
