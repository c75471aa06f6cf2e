"""How far to trust a surrogate, in words and figures."""

import numpy as np

from extremax.pipeline.gradients.checks import SurrogateChecks
from extremax.pipeline.gradients.constants import AGREEING_COSINE, DOUBTFUL, FIRM_SHARES, USELESS
from extremax.report.numbers import counted
from extremax.report.page import MECHANISM, Table, doubt
from extremax.surrogates._polynomial import PolynomialField

_NETWORKS = {
    "ProductOperator": "a Fourier neural operator with product layers",
    "GeluOperator": "a Fourier neural operator with GELU layers",
    "Perceptron": "a small perceptron",
}


def network(checks: SurrogateChecks) -> str:
    """What was trained, in words."""
    found = checks.trained.surrogate.network
    if not isinstance(found, PolynomialField):
        return _NETWORKS[type(found).__name__]
    rest = f", with {counted(len(found.inner), 'hidden unit')} for the rest" * bool(
        len(found.inner)
    )
    return f"a polynomial {'vector field' if found.depth else 'map'} of degree {found.degree}{rest}"


def _noise(checks: SurrogateChecks) -> dict[str, float] | None:
    """The root mean square of each kind of noise, in standard deviations of the data."""
    if checks.filter is None:
        return None
    trained = checks.trained
    scale = np.asarray(trained.surrogate.scale).reshape(1, -1, *[1] * len(trained.grid.axes))
    levels = {"measurement": checks.filter.noise, "process": checks.filter.process_noise}
    return {
        name: float(np.sqrt(np.mean((trained.grid.fields(np.asarray(level)[None]) / scale) ** 2)))
        for name, level in levels.items()
    }


def finding(checks: SurrogateChecks) -> str:
    """The two checks that need no simulator."""
    skill, steps = checks.errors, len(checks.errors.surrogate)
    text = (
        f"The surrogate is {network(checks)}. On test data its error one snapshot ahead is "
        f"{skill.surrogate[0]:.2g} standard deviations, against {skill.persistence[0]:.2g} "
        "for persistence, the forecast that nothing changes"
    )
    if steps > 1:
        text += (
            f"; {steps} ahead it is {skill.surrogate[-1]:.2g}, against {skill.persistence[-1]:.2g}"
        )
    if noise := _noise(checks):
        text += (
            f". The noise in the data is estimated at {noise['measurement']:.2g} standard "
            f"deviations, and what the surrogate misses in a step at {noise['process']:.2g}"
        )
    if checks.agreement is None:
        return f"{text}."
    second = "fit, to half of the data" if checks.trained.halves else "training, from other weights"
    return (
        f"{text}. A second {second}, gives Ψ modes that agree with these "
        f"to a cosine of {checks.agreement.cosines[-1]:.3f}. Both checks are needed, but "
        "neither is proof: two surrogates can share an error in directions that the data never "
        "visit."
    ) + (
        f" Of {checks.agreement.samples:,} gradient samples, the largest "
        f"{checks.agreement.wild:,} are scaled down to the size of the next."
    ) * bool(checks.agreement.wild)


def warnings(checks: SurrogateChecks) -> list[str]:
    """What speaks against the modes."""
    ratio, found = checks.errors.ratio, []
    advice = (
        "Snapshots closer in time, more of them, or more of the variables that drive the "
        "system would help."
    )
    if ratio >= USELESS:
        found.append(
            "The surrogate forecasts no better than persistence or the mean (its error is "
            f"{ratio:.2f} times the smaller of theirs), so it has learned no dynamics and its "
            f"gradients mean nothing. {advice}"
        )
    elif ratio > DOUBTFUL:
        found.append(
            f"The surrogate is poor: its error is {ratio:.0%} of that of persistence or the "
            f"mean, whichever is smaller. Take the modes as a hint only. {advice}"
        )
    if checks.agreement and (cosine := checks.agreement.cosines[-1]) < AGREEING_COSINE:
        found.append(
            f"Two surrogates disagree on the modes (cosine {cosine:.3f}), so the "
            "data do not fix them. Give more data or more updates, or choose a rank that does "
            "not split a near-degenerate pair."
        )
    if checks.share_error > FIRM_SHARES:
        text = (
            "Other surrogates fit the data about as well, and move the share of an entry in the "
            f"sensitivity by {checks.share_error:.2f}. The data do not show how the system answers "
            "a push off its attractor. Add runs that start elsewhere, or that are disturbed."
        )
        found.append(doubt(text, "The data do not fix the sensitivities.", MECHANISM))
    if skipped := sum(training.skipped for training in checks.trained.trainings[:1]):
        found.append(
            f"Training skipped {counted(skipped, 'update')} whose gradient was not finite. "
            "Lower the learning rate."
        )
    return found


def table(checks: SurrogateChecks) -> Table:
    """The checks, with what each should show."""
    ratio = "Test error over that of persistence or the mean, at the best step"
    rows = [[ratio, f"{checks.errors.ratio:.3f}", f"under {DOUBTFUL}"]]
    if checks.agreement is not None:
        cosines = ", ".join(f"{cosine:.3f}" for cosine in checks.agreement.cosines)
        check = "Principal cosines of Ψ between two surrogates"
        rows.append([check, cosines, f"all over {AGREEING_COSINE}"])
    if checks.shares is not None:
        check = "Change of an entry's share under rival surrogates"
        rows.append([check, f"{checks.share_error:.3f}", f"under {FIRM_SHARES}"])
    caption = "A check that fails is also a warning at the top of this page."
    return Table("Checks of the surrogate", caption, ["check", "found", "wanted"], rows)


def summary(checks: SurrogateChecks) -> dict[str, object]:
    """The figures for `results.json`."""
    return {
        "network": network(checks),
        "test_error": checks.errors.surrogate,
        "persistence_error": checks.errors.persistence,
        "mean_forecast_error": checks.errors.mean,
        "error_ratio": checks.errors.ratio,
        "agreement": checks.agreement,
        "shares": checks.shares,
        "share_error": checks.share_error,
        "trusted": checks.trusted,
        "noise": _noise(checks),
        "validation_deviance": checks.trained.deviances,
        "trainings": [
            {"updates": t.checked_at, "held_out_error": t.errors, "skipped": t.skipped}
            for t in checks.trained.trainings
        ],
    }
