"""Odds ratios and trends from pools, as a table of coefficients and in words."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from optimize.estimation.regression import Coefficients, PooledData, fit_regression
from optimize.estimation.site_effects import FEWEST_SITES
from poolwise.errors import InputError
from poolwise.report.formatting import about, number, percent
from poolwise.tables.column import joint_codes
from poolwise.tables.reading import first_few
from testing_terms.pool_likelihood import PoolCurve
from .covariates import Covariate
from .preparation import Tally
from .request import PrevalenceRequest

MOST_TERMS, _MOST_CELLS, _MOST_WITH_SITES = 100, 2e7, 200_000
INTERCEPT = "(Intercept)"


@dataclasses.dataclass(frozen=True)
class Regression:
    """`coefficients` has a row for each term, whose numbers are NaN unless its `status` is "ok"."""

    coefficients: pd.DataFrame
    link: str
    log_likelihood: float
    converged: bool
    site_sd: float | None
    """Of the sites' effects on the link's scale; None without `cluster`."""

    @property
    def ratio(self) -> str:
        """The name of the column that has each coefficient's exponential."""
        return "odds_ratio" if self.link == "logit" else "hazard_ratio"

    def to_dict(self) -> dict[str, Any]:
        """As it stands under `regression` in the JSON."""
        return vars(self) | {"coefficients": self.coefficients.to_dict("records")}


class _Term(NamedTuple):
    column: str | None
    level: str | None
    reference: str | None
    per: str | None
    values: NDArray
    """By member."""

    @property
    def name(self) -> str:
        return f"{self.column}={self.level}" if self.level is not None else self.column or INTERCEPT


def _terms_of(
    covariate: Covariate, values: NDArray, positive: NDArray, negative: NDArray
) -> Iterator[_Term]:
    """A category's first level with both results is its reference. All arrays are by member."""
    if len(present := np.unique(values)) < 2:
        raise InputError(f"regress = {covariate.column!r}: it has only one value. Leave it out.")
    if covariate.levels is None:
        yield _Term(covariate.column, None, None, covariate.unit or "unit", values)
        return
    if len(present) > MOST_TERMS:
        raise InputError(
            f"regress = {covariate.column!r}: its {len(present):,} values are more than the limit "
            f"of {MOST_TERMS} terms. If they are sites, name it with --cluster instead."
        )
    has_both = [
        positive[values == code].any() and negative[values == code].any() for code in present
    ]
    reference = present[np.argmax(has_both)]
    for code in present[present != reference]:
        level, base = (covariate.levels[int(each)] for each in (code, reference))
        yield _Term(covariate.column, level, base, None, 1.0 * (values == code))


def _members(tally: Tally) -> tuple[pd.DataFrame, NDArray, NDArray, int]:
    """The entries with every covariate, each member's entry and values, and the pools left out.

    Entries of a single member are joined where they are alike, as a large table has many such.
    """
    entry_of_row, entries = tally.pools.entry_of_row, tally.entries
    values = np.column_stack([covariate.values for covariate in tally.covariates])
    is_complete = ~entries.index.isin(entry_of_row[np.isnan(values).any(axis=1)])
    left_out, entries = int(entries.pools[~is_complete].sum()), entries[is_complete]
    if entries.empty:
        raise InputError("No pool has a value in every column of --regress. Leave one out.")
    entry = entries.index.get_indexer(entry_of_row)
    entry, values = entry[entry >= 0], values[entry >= 0]
    if len(entry) == len(entries):
        entries = entries.iloc[entry]
        keys = [entries["size"], entries.site, *values.T]
        alike = joint_codes((pd.factorize(key)[0] for key in keys), len(entry))
        ways = {"size": "first", "site": "first", "pools": "sum", "positives": "sum"}
        entries, values = (
            entries.groupby(alike).agg(ways),
            values[np.unique(alike, return_index=True)[1]],
        )
        entry = np.arange(len(entries))
    return entries, entry, values, left_out


def _design(terms: list[_Term], has_sites: bool) -> tuple[NDArray, NDArray]:
    """The design with its numbers standardised, and the matrix that turns its coefficients back."""
    members = len(terms[0].values)
    if (
        len(terms) > MOST_TERMS
        or members * len(terms) > _MOST_CELLS
        or has_sites * members > _MOST_WITH_SITES
    ):
        raise InputError(
            f"{len(terms)} terms on {members:,} unlike rows are past the limits: {MOST_TERMS} "
            f"terms, {_MOST_CELLS:,.0f} terms × rows, and {_MOST_WITH_SITES:,} rows with "
            "--cluster. Use fewer columns, or round their numbers."
        )
    design, back = np.column_stack([term.values for term in terms]), np.eye(len(terms))
    for index in (index for index, term in enumerate(terms) if term.per):
        mean, sd = design[:, index].mean(), design[:, index].std()
        design[:, index], back[index, index], back[0, index] = (
            (design[:, index] - mean) / sd,
            1 / sd,
            -mean / sd,
        )
    diagonal = np.zeros(len(terms))
    diagonal[: min(design.shape)] = abs(np.diag(np.linalg.qr(design, "r")))
    if (is_aliased := diagonal < 1e-7).any():
        raise InputError(
            f"regress: {terms[np.argmax(is_aliased)].name} follows from the columns before it, so "
            "their effects cannot be told apart. Leave one out."
        )
    return design, back


def _degrees_of_freedom(data: PooledData) -> NDArray:
    """By term. One that never varies within a site is known only as well as the sites allow."""
    if data.site is None:
        return np.full(data.design.shape[1], np.inf)
    is_between = (pd.DataFrame(data.design).groupby(data.site[data.entry]).nunique() == 1).all()
    return np.where(is_between, data.site.max() + 1 - is_between.sum(), np.inf)


def _table(
    terms: list[_Term], fit: Coefficients, back: NDArray, degrees: NDArray, level: float
) -> pd.DataFrame:
    estimate, se = back @ fit.estimate, np.sqrt(abs(np.diag(back @ fit.covariance @ back.T)))
    drift = abs(back @ fit.undetermined).max(axis=1, initial=0) / abs(back).max(axis=1)
    status = np.select(
        [np.full(len(terms), not fit.converged), drift > 1e-3, degrees < 1],
        ["not converged", "separation", "too few sites"],
        "ok",
    )
    estimate, se = (np.where(status == "ok", part, np.nan) for part in (estimate, se))
    half_width = stdtrit(degrees, (1 + level) / 2) * se
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([estimate, estimate - half_width, estimate + half_width])
    described = pd.DataFrame([term[:4] for term in terms], columns=_Term._fields[:4], dtype=object)
    return pd.DataFrame({"term": [term.name for term in terms], **described}).assign(
        estimate=estimate,
        se=se,
        ratio=ratio,
        lower=lower,
        upper=upper,
        p_value=2 * stdtr(degrees, -abs(estimate / se)),
        status=status,
    )


def regression_of(
    tally: Tally, curve: PoolCurve, request: PrevalenceRequest, prevalence: float
) -> tuple[Regression, list[str]]:
    """With its notes. The fit starts from the overall `prevalence`."""
    entries, entry, values, left_out = _members(tally)
    positive, negative = (
        entries.positives.to_numpy(),
        (entries.pools - entries.positives).to_numpy(),
    )
    terms = [_Term(None, None, None, None, np.ones(len(entry)))]
    for covariate, column in zip(tally.covariates, values.T, strict=True):
        terms += _terms_of(covariate, column, positive[entry], negative[entry])
    site = pd.factorize(entries.site)[0] if entries.site.nunique() >= FEWEST_SITES else None
    design, back = _design(terms, site is not None)
    data = PooledData(design, entry, entries["size"].to_numpy(), positive, negative, site)
    link = request.link or "logit"
    fit = fit_regression(data, curve, link, prevalence)
    table = _table(terms, fit, back, _degrees_of_freedom(data), request.level)
    found = Regression(
        table, link, fit.log_likelihood, fit.converged, fit.site_sd if fit.converged else None
    )
    table.columns = [found.ratio if name == "ratio" else name for name in table]

    notes = []
    if left_out:
        notes.append(f"The regression leaves out {left_out:,} pools that lack a covariate.")
    if len(tally.labels) > 1:
        notes.append("The regression is over all the groups together.")
    if request.cluster and site is None:
        notes.append("Warning: with so few sites, the regression takes all pools as independent.")
    if (lacking := table.status == "too few sites").any():
        notes.append(
            f"There are too few sites to estimate {first_few(table.term[lacking].tolist())}."
        )
    if fit.converged and min(positive.sum(), negative.sum()) < 5 * (len(terms) - 1):
        notes.append(
            "There are under 5 pools of the rarer result for each term, so the intervals are rough."
        )
    return found, notes


def _ratio(value: float) -> str:
    return number(about(value, 3 if abs(value - 1) > 0.05 else 4))


def about_regression(regression: Regression, level: float) -> str:
    """The finding: each column's clearest term."""
    if not regression.converged:
        return "The regression did not converge, so it gives no estimate. Try fewer columns."
    table, sentences = regression.coefficients.iloc[1:], []
    measure = "odds" if regression.link == "logit" else "hazard"
    for column, rows in table[table.status == "ok"].groupby("column", sort=False):
        row = rows.loc[rows.p_value.idxmin()]
        ratio, low, high = (_ratio(row[key]) for key in (regression.ratio, "lower", "upper"))
        # The clearest of several levels is the likeliest to look clear by chance (Bonferroni).
        is_clear, interval = (
            row.p_value * len(rows) < 1 - level,
            f"{percent(level)} interval {low} to {high}",
        )
        if row.per:
            trend = (
                ("rises" if row.estimate > 0 else "falls") if is_clear else "shows no clear trend"
            )
            sentences.append(
                f"Infection {trend} with {column}: {measure} × {ratio} per {row.per} ({interval})."
            )
        else:
            verdict = "differs" if is_clear else "does not clearly differ"
            sentences.append(
                f"Infection {verdict} by {column}: {row.level} has {ratio} times the {measure} of "
                f"{row.reference} ({interval})."
            )
    if separated := table.term[table.status == "separation"].tolist():
        sentences.append(
            f"There is no estimate for {first_few(separated)}: the results are all alike there, "
            "or split perfectly (separation)."
        )
    return " ".join(sentences)
