"""The papers that wavesweep follows, and their studies. Importing it loads no PyTorch."""

from pathlib import Path
from typing import NamedTuple

from transceiver.core.errors import InputError, canonical, shown, suggest

EXPERIMENTS = Path(__file__).with_name("experiments.yaml")


class Scale(NamedTuple):
    """One way to run a paper's study."""

    experiments: tuple[str, ...]
    description: str


class Paper(NamedTuple):
    """The module of its name has its `EXHIBITS`, its `CLAIMS`, and `baseline_for` a design."""

    name: str
    title: str
    authors: str
    usual: Scale
    full: Scale

    @property
    def module(self) -> str:
        """As it is imported."""
        return f"{__name__}.{self.name.replace('-', '_')}"


_SMALL_RECEIVER = (
    "This is the reduced scale. It has every design of the full one, but an iterative equaliser and a small network "
    "stand in for the large residual network, and they train for 1,000 steps of 4 blocks."
)
_LARGE_RECEIVER = (
    "This is the full scale: a residual network of 5 blocks and 128 channels, with no equaliser, and the paper's "
    "batches of 10 blocks. The paper does not give its number of steps, and we take 100,000."
)
_SUB_THZ = (
    "Its figures follow what the paper seems to have done: the phase noise is drawn at the symbol rate, and the "
    "analytic demappers are as it prints them. Its tables count errors by blocks, with no interleaver."
)

PAPERS = {
    paper.name: paper
    for paper in (
        Paper(
            "sub-thz",
            "Waveform Learning under Phase Noise Impairment for Sub-THz Communications",
            "Marasinghe, Nguyen, Mohammadi, Chen, Wild and Rajatheva",
            Scale(
                (
                    *("paper-conventions", "paper-bandwidth", "paper-no-papr-limit", "paper-baselines"),
                    *("paper-constellation-only", "paper-counting", "paper"),
                ),
                "This is the reduced scale. The paper's grid and link are whole, but each design trains by our fast "
                f"schedule, for 1,200 steps of one block near the Eb/N0 that it needs. {_SUB_THZ}",
            ),
            Scale(
                ("paper-conventions-full", "paper-baselines", "paper-counting-full", "paper-full"),
                "This is the full scale: the paper's batches of 10 blocks, its learning rate and its range of Eb/N0. "
                f"The paper does not give its number of steps, and we take 10,000. {_SUB_THZ}",
            ),
        ),
        Paper(
            "pulse-shaping",
            "End-to-end Waveform Learning Through Joint Optimization of Pulse and Constellation Shaping",
            "Ait Aoudia and Hoydis",
            Scale(("pulse-shaping",), _SMALL_RECEIVER),
            Scale(("pulse-shaping-full",), _LARGE_RECEIVER),
        ),
        Paper(
            "next-generation",
            "Waveform Learning for Next-Generation Wireless Communication Systems",
            "Ait Aoudia and Hoydis",
            Scale(("next-generation-awgn", "next-generation-users", "next-generation-multipath"), _SMALL_RECEIVER),
            Scale(("fourier-awgn-full", "multiple-access-full", "fourier-multipath-full"), _LARGE_RECEIVER),
        ),
        Paper(
            "learned-ofdm",
            "End-to-End Learning of OFDM Waveforms with PAPR and ACLR Constraints",
            "Goutay, Ait Aoudia, Hoydis and Gorce",
            Scale(
                ("learned-ofdm",),
                "This is the reduced scale. The paper's grid is whole, but clipping, blind channel estimation and two "
                "small networks stand in for its large ones, and they train for 600 steps of 8 grids.",
            ),
            Scale(
                ("ofdm-full",),
                "This is the full scale: residual networks of 5 blocks and 128 channels at both ends, with neither "
                "clipping nor channel estimation, and the paper's 50,000 steps of 100 grids.",
            ),
        ),
    )
}


def experiment_names() -> set[str]:
    """Those of all studies."""
    return {name for paper in PAPERS.values() for scale in (paper.usual, paper.full) for name in scale.experiments}


def find_paper(name: str) -> Paper:
    """Raises `InputError` if there is none of this name."""
    if (key := canonical(name)) not in PAPERS:
        raise InputError(f"{shown(name)}: there is no such paper. {suggest(key, PAPERS)}")
    return PAPERS[key]
