"""What the paper claims, and where each job's `results.json` holds our figure."""

from collections.abc import Sequence
from dataclasses import dataclass

from tools.comparisons import (
    Results,
    Row,
    at,
    at_least,
    at_most,
    equal,
    judged,
    roughly,
    suppressed,
    waves,
)


@dataclass(frozen=True)
class Section:
    """The claims that one command tests."""

    title: str
    command: str
    rows: Sequence[Row]


_ONE_RUN = "The paper scores one test set and gives no interval. Ours pools many runs."
_MANY_RUNS = "The paper has one run. Ours is the mean over many, among which it varies widely."
_PAIR = ("(1,0)", "(1,0)")
_ORDER = "See the order of (0,4) and (0,1) below."


def _rates(event: float, nominal: float, why: str = _ONE_RUN) -> list[Row]:
    return [
        equal("True event rate", event, "forecast/CoBRAS/event_rate", why=why),
        equal("True nominal rate", nominal, "forecast/CoBRAS/nominal_rate", why=why),
    ]


def _network(energy: float, why: str = "") -> list[Row]:
    law, free = "control/SVM law/verdict", "control/no control/verdict"
    return [
        at_least("Share of the energy in two modes", energy, "modes/energy/1"),
        suppressed("The SVM law prevents synchronization", law, free, why),
    ]


def _critical_node(results: Results) -> int:
    return int(at(results, "nodes/critical", str))  # A node's name.


def _left_after_six(results: Results) -> float:
    squares = [value**2 for value in at(results, "modes/singular_values", list)]
    return sum(squares[6:]) / sum(squares)


def _pod_over_cobras(results: Results) -> float:
    counts = at(results, "modes_for_99_percent", dict)
    return counts["localized POD"] / counts["CoBRAS"]


def _least_cosine(results: Results) -> float:
    return min(row["cosine"] for name, row in at(results, "widths", dict).items() if name != "4π")


_ONSETS = "It holds for the paper's rates, which count events under way, and fails for onsets."
_KERNEL = "Any gain in the paper's rates is slight, and on onsets the kernel does worse."

_KOLMOGOROV = [
    Section(
        "Kolmogorov flow",
        "kflow-control",
        [
            at_least(
                "Share of the energy in four modes",
                0.9,
                "modes/energy/3",
                ".3f",
                "Only just. Five other seeds give 0.897 to 0.908.",
            ),
            waves("Ψ₁ and Ψ₂", _PAIR, "waves/Ψ"),
            waves("Ψ₃ to Ψ₅", ("(0,4)", "(0,4)", "(0,1)"), "waves/Ψ", 3, _ORDER),
        ],
    ),
    Section(
        "Kolmogorov flow: control",
        "kflow-tune",
        [
            suppressed(
                "The ring law removes the bursts",
                "control/paper's ring law",
                "control/no control",
                "Now and then the law feeds the (0,1) wave until a burst follows; see "
                "[the flow's page](kolmogorov.md#control).",
            ),
            roughly("max‖u‖² / min‖x‖²", 5e-3, "relative_forcing", ".2g", _MANY_RUNS),
        ],
    ),
    Section(
        "Kolmogorov flow: forecasts",
        "kflow-forecast",
        [
            judged("Two CoBRAS modes against two POD modes", "better", "beats_pod"),
            judged("Two CoBRAS modes against eight POD modes", "as good", "matches_many_pod"),
            judged("Eight CoBRAS modes against two", "no different", "rank_is_immaterial", _ONSETS),
            judged(
                "Two CoBRAS modes against the full state",
                "more events",
                "beats_full_state",
                "They tie.",
            ),
            judged("Kernel against linear CoBRAS", "a little better", "kernel_helps", _KERNEL),
            judged("Event rate at lead 8", "still high", "holds_to_8"),
            judged(
                "Event rate past lead 16",
                "levels off",
                "levels_off",
                "The rate falls more slowly after lead 16, but goes on falling.",
            ),
            roughly("Event rate at lead 24", 0.5, "forecast/CoBRAS, rank 2/24/event_rate", ".2f"),
        ],
    ),
    Section(
        "Kolmogorov flow: horizons",
        "kflow-horizon",
        [
            judged("(0,4) at horizon 1", "the first mode", "leads_when_short"),
            judged("(0,4) at horizon 8", "not in the first six", "fades_when_long"),
            judged(
                "Order of (0,4) and (0,1) at horizon 4",
                "(0,4) first",
                "order",
                "The order turns on the horizon: at 2, (0,4) does come first. Why the paper "
                "sees that at 4 is unknown.",
            ),
            waves(
                "Ψ₆ to Ψ₁₁",
                ("(2,4)",) * 2 + ("(1,1)",) * 4,
                "waves/horizon 4",
                6,
                "Unexplained. At horizons 1 and 2 we do have (2,4) among the first six.",
            ),
            waves(
                "POD modes 6 and 7",
                ("(3,4)",) * 2,
                "waves/POD",
                6,
                "We have the (3,4) pair one place later, at 7 and 8.",
            ),
            judged("Forecasts from four modes", "alike at every horizon", "forecasts_alike"),
        ],
    ),
    Section(
        "Kolmogorov flow: Reynolds numbers",
        "kflow-reynolds",
        [
            judged("The leading wave at Re = 40 to 100", "(1,0)", "same_wave_leads"),
            judged(
                "Number of events",
                "rises with Re",
                "more_events",
                "It more than doubles from 40 to 60. Beyond that these runs are too short to tell.",
            ),
            *(
                judged(
                    f"CoBRAS against POD at Re = {re}",
                    paper,
                    f"beats_pod_{re}",
                    "[Longer runs](kolmogorov.md#studies) at 100 do not settle it either.",
                )
                for re, paper in ((60, "better"), (80, "a little better"), (100, "a little better"))
            ),
        ],
    ),
    Section(
        "Kolmogorov flow: symmetry",
        "kflow-symmetry",
        [
            judged("The (1,0) pair, with the shift removed", "one mode", "pair_becomes_one"),
            judged("Its coordinate", "the ring's radius", "is_the_radius"),
            judged("Ψ₂ and Ψ₃", "like sin(y + sin x)", "bent_wave"),
        ],
    ),
    Section(
        "Kolmogorov flow from data alone",
        "kflow-fno",
        [
            at_least(
                "Least cosine of Ψ₁,₂ with the simulator's: nearly identical", 0.95, "cosines/1"
            ),
            waves("The surrogate's Ψ₁ and Ψ₂", _PAIR, "waves/surrogate Ψ"),
            at_least("The same for four modes: well aligned", 0.9, "cosines_of_four/3"),
        ],
    ),
]

_NETWORKS = [
    Section(
        "FitzHugh–Nagumo, 101 nodes",
        "fhn-control",
        [
            equal("Critical node", 23, _critical_node, "d"),
            roughly("Threshold, mean + 4σ", 0.07, "threshold"),
            roughly(
                "Peak of a large burst",
                0.3,
                "control/no control/verdict/peak",
                why="Ours is the highest of all the events.",
            ),
            roughly("Gain, 1% of the mean ‖x‖", 6.76e-3, "gain"),
            at_most(
                "Energy left by six modes: rounding error",
                1e-7,
                _left_after_six,
                ".1e",
                "Both are at the rounding of float32.",
            ),
            *_rates(0.87, 0.96),
            *_network(0.999),
        ],
    ),
    Section(
        "FitzHugh–Nagumo, 1,001 nodes",
        "fhn-control --nodes 1001",
        [
            equal("Critical node", 226, _critical_node, "d"),
            roughly("Gain, 1% of the mean ‖x‖", 1.68e-2, "gain"),
            *_rates(0.926, 0.964),
            *_network(0.999),
        ],
    ),
    Section(
        "FitzHugh–Nagumo, small world",
        "fhn-control --network small-world",
        [
            *_rates(0.957, 0.843),
            *_network(0.99, "At this gain it holds most runs; the job also tries higher ones."),
        ],
    ),
]

_WAVES = [
    Section(
        "Rogue waves",
        "mnls-control",
        [
            at_most("Modes for 99% of the energy", 6, "modes_for_99_percent/CoBRAS", "d"),
            at_least("Localized POD needs more, by a factor", 2, _pod_over_cobras, ".1f"),
            roughly("Length scale of φ₁", 10, "length_scale"),
            at_most(
                "Error of a sea rebuilt from eight modes: near perfect",
                0.05,
                "reconstruction/0/mean",
            ),
            *_rates(0.927, 0.977),
            suppressed(
                "The SVM law prevents rogue waves",
                "control/paper's law",
                "control/no control",
                "Far from its data it feeds a wave; see [rogue waves](rogue-waves.md#control).",
            ),
            at_most(
                "Largest share of the domain that it forces at once",
                0.03,
                "toll/paper's law/most_actuated",
            ),
        ],
    ),
    Section(
        "Rogue waves: widths of the window",
        "mnls-widths",
        [
            at_least(
                "Least cosine with the modes at π/2, up to 2π: very close",
                0.95,
                _least_cosine,
                why="The paper judges by eye. This cosine is set by the weakest of eight Ψ "
                "modes; the length scale of φ₁ hardly changes.",
            ),
            at_most("The same at 4π: an outlier", 0.95, "widths/4π/cosine", ".4f"),
        ],
    ),
]

SECTIONS = [*_KOLMOGOROV, *_NETWORKS, *_WAVES]
