"""What the paper says of its forecasters."""

from collections.abc import Mapping

from extremax.jobs.kolmogorov.study_settings import ForecastSettings
from extremax.pipeline.forecast.leads import Curve, contrast, mean_gain
from extremax.report.claims import CONFIRMED, REFUTED, UNSETTLED, Claim, signed, within
from extremax.report.leads import ONSET, TIE, gain, over, short

KERNEL = "kernel CoBRAS"
_HIGH_RATE = 0.8
_KNEE = (8.0, 16.0, 32.0)


def judge(
    s: ForecastSettings, methods: Mapping[int, Mapping[str, Curve]], full_state: Curve
) -> dict[str, Claim]:
    """Every claim that the ranks and leads of this run can test. `methods` is by rank and name."""
    ours, top = methods[s.rank]["CoBRAS"], max(methods)

    def compare(statement: str, pairs: list[tuple[Curve, Curve]], *bounds: float) -> Claim:
        claim = gain(statement, pairs, *bounds)
        if onset := [lead for lead in short(s.leads) if lead > 0]:
            found = mean_gain(ONSET, pairs, onset)
            low, high = (*bounds, None, None)[:2]
            second = within(statement, "", found, low or 0, high).verdict
            verdict = (
                UNSETTLED if (claim.verdict, second) == (CONFIRMED, REFUTED) else claim.verdict
            )
            more = f"In onset average precision it is {signed(found)}."
            return Claim(statement, verdict, f"{claim.evidence} {more}")
        return claim

    claims = {
        "beats_pod": compare(
            f"{s.rank} CoBRAS modes forecast better than {s.rank} POD modes",
            [(ours, methods[s.rank]["POD"])],
        ),
        "kernel_helps": compare(
            "kernel CoBRAS improves on linear CoBRAS of the same rank",
            [(curves[KERNEL], curves["CoBRAS"]) for curves in methods.values()],
        ),
        "beats_full_state": within(
            f"{s.rank} CoBRAS modes catch more events than the full state",
            f"The difference in the event rate, {over(s.leads)},",
            mean_gain("event_rate", [(ours, full_state)], s.leads),
            0,
        ),
    }
    if top > s.rank:
        claims["matches_many_pod"] = compare(
            f"{s.rank} CoBRAS modes forecast as well as {top} POD modes",
            [(ours, methods[top]["POD"])],
            -TIE,
        )
        claims["rank_is_immaterial"] = compare(
            f"{top} CoBRAS modes forecast no differently from {s.rank}",
            [(methods[top]["CoBRAS"], ours)],
            -TIE,
            TIE,
        )
    return claims | _judge_decay(ours)


def _judge_decay(curve: Curve) -> dict[str, Claim]:
    claims, (early, knee, late) = {}, _KNEE
    if early in curve:
        claims["holds_to_8"] = within(
            f"the event rate stays high to lead {early:g}",
            "There it",
            curve[early].scores.event_rate,
            _HIGH_RATE,
            form=".2f",
        )
    if set(_KNEE) <= set(curve):
        # The second span is twice the first, so equal falls mean half the slope.
        terms = [(1.0, curve[early]), (-2.0, curve[knee]), (1.0, curve[late])]
        claims["levels_off"] = within(
            f"the event rate levels off near lead {knee:g}",
            f"Its fall from lead {early:g} to {knee:g}, less its fall from there to {late:g},",
            contrast("event_rate", terms),
            0,
        )
    return claims
