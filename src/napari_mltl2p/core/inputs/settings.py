"""Every parameter of the method, declared once, and the presets."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .parameters import Group, parameter

MAX_SIZE = 100_000
SOLVER_EXTENSIONS = "restart", "debias", "settle"  # they have no part in the estimates
BUILDS_ON = {
    "noise_covariance": ("whiten", "finds only interpolated bands"),
    "streaks": ("subspace", "has no effect"),
    "flights": ("offsets", "has no effect"),
    "broken_lines": ("dead_lines", "has no effect"),
    "seams": ("shared_stripes", "has no effect"),
    "dirt": ("shared_stripes", "has no effect"),
    "interference": ("shared_stripes", "has no effect"),
    "nonlinearity": ("gains", "has no effect"),
    "photon_counts": ("noise_covariance", "has no effect"),
    "debias": ("subspace", "has no effect"),
    "settle": ("hard_threshold", "has no effect"),
}


def _size(label: str, help: str, symbol: str, default: int | None = None) -> Any:
    return parameter(default, label, help, symbol=symbol, within=(1, MAX_SIZE))


@dataclass(frozen=True, kw_only=True)
class Scale(Group):
    """One low-rank Tucker term. Sizes and ranks larger than the cube allows are cut to fit."""

    enabled: bool = parameter(True, "Use this scale", "Whether this low-rank term is in the model.")
    delta: float = parameter(
        1.0,
        "Weight",
        "Pull of L towards this term, against the data's 1. Nonlocal: δ times the median overlap.",
        symbol="δ",
        within=(1e-6, 1e4),
    )
    rank1: int | None = _size(
        "Rank 1", "Rank along rows (nonlocal: a patch's pixels). Unset: the rank share.", "n₁"
    )
    rank2: int | None = _size(
        "Rank 2", "Rank along columns (nonlocal: the matches). Unset: the rank share.", "n₂"
    )
    rank3: int | None = _size("Spectral rank", "Rank along bands. Unset: full rank.", "n₃")
    rank_share: float = parameter(
        1.0,
        "Rank share",
        "Ranks 1 and 2, where unset, as a share of the block's size.",
        within=(0.01, 1),
    )


@dataclass(frozen=True, kw_only=True)
class BlockScale(Scale):
    """A term on a grid of blocks: one block for the global scale, many for the local one."""

    rows: int | None = _size("Block rows", "Height of a block. Unset: the whole cube.", "r₁")
    columns: int | None = _size("Block columns", "Width of a block. Unset: the whole cube.", "r₂")
    bands: int | None = _size("Block bands", "Depth of a block. Unset: all bands.", "r₃")


@dataclass(frozen=True, kw_only=True)
class NonlocalScale(Scale):
    """A term on groups of similar full-band patches."""

    patch: int = parameter(4, "Patch size", "Side of a patch.", symbol="√m₁", within=(1, 32))
    step: int = parameter(
        4, "Patch step", "Distance between reference patches, at most a patch.", within=(1, 32)
    )
    matches: int = parameter(32, "Matches", "Patches in a group.", symbol="m₂", within=(1, 1024))
    search: int = parameter(
        12, "Search radius", "How far from its reference a match may lie.", within=(1, 64)
    )


@dataclass(frozen=True, kw_only=True)
class Phase(Group):
    """One run of the P-BCD algorithm."""

    iterations: int = parameter(
        10, "Iterations", "Most iterations; 0 skips the phase.", symbol="k", within=(0, 1000)
    )
    tolerance: float = parameter(
        0.0,
        "Tolerance",
        "Stop once the relative changes of L and S are both this small; 0 never stops early.",
        within=(0, 1),
    )
    gamma: float | None = parameter(
        None,
        "Stripe penalty",
        "Cost of a free line of 128 values; lower finds more. Unset: from the noise level.",
        symbol="γ",
        within=(1e-6, 1e6),
    )
    p: float = parameter(
        0.1, "Stripe exponent", "Exponent of the ℓ2,p norm.", symbol="p", within=(1e-3, 0.999)
    )
    w: float = parameter(
        0.01,
        "Core penalty",
        "Weight of the ℓ1 penalty on the cores, used when the hard threshold is off.",
        symbol="w",
        within=(0, 1e4),
    )
    threshold: float = parameter(
        1.8,
        "Core threshold",
        "With the hard threshold on, core values below about this many σ become zero.",
        symbol="τ",
        within=(0, 100),
    )
    alpha_s: float = parameter(
        0.1, "Damping of S", "Proximal weight on S.", symbol="α_S", within=(1e-6, 1e4)
    )
    alpha_x: float = parameter(
        0.01, "Damping of X", "Proximal weight on the factors.", symbol="α_X", within=(1e-6, 1e4)
    )
    alpha_g: float = parameter(
        0.01, "Damping of G", "Proximal weight on the cores.", symbol="α_G", within=(1e-6, 1e4)
    )
    global_scale: BlockScale = BlockScale(enabled=False)
    local_scale: BlockScale = BlockScale(enabled=False)
    nonlocal_scale: NonlocalScale = NonlocalScale(enabled=False)

    def scales(self) -> dict[str, BlockScale | NonlocalScale]:
        """The scales that are switched on, by name."""
        every: dict[str, BlockScale | NonlocalScale] = {
            "global": self.global_scale,
            "local": self.local_scale,
            "nonlocal": self.nonlocal_scale,
        }
        return {name: scale for name, scale in every.items() if scale.enabled}


@dataclass(frozen=True, kw_only=True)
class Extensions(Group):
    """Where `auto` departs from the paper; docs/auto.md says what each one is worth."""

    whiten: bool = parameter(
        True, "Whiten", "Divide each band by its noise level, in place of scaling it to 0–1."
    )
    subspace: bool = parameter(
        True, "Subspace", "Work on a few eigenimages, in place of all bands."
    )
    offsets: bool = parameter(True, "Offsets", "Fit one offset to each line, and keep its data.")
    gains: bool = parameter(True, "Gains", "Fit one gain to each line, and keep its data.")
    shared_stripes: bool = parameter(
        True, "Shared stripes", "Fit stripes that many bands share: dust, flicker, banding."
    )
    dead_lines: bool = parameter(
        True, "Dead lines", "Treat stuck and erratic lines as missing, and fill them."
    )
    broken_lines: bool = parameter(
        True, "Broken lines", "Mend lines that stick, drop out, slip or drift, in all or a part."
    )
    seams: bool = parameter(True, "Seams", "Level blocks of lines that different amplifiers read.")
    dirt: bool = parameter(True, "Dirt", "Brighten the soft shadows of dirt near the slit.")
    interference: bool = parameter(
        True, "Interference", "Remove tones that the electronics have picked up."
    )
    nonlinearity: bool = parameter(
        True, "Nonlinearity", "Straighten elements whose response bends with the signal."
    )
    photon_counts: bool = parameter(
        True, "Photon counts", "Recognise a cube of few counts, and keep their totals."
    )
    censoring: bool = parameter(
        True, "Fills and bounds", "Leave out an undeclared fill, and keep clipped values as bounds."
    )
    noise_covariance: bool = parameter(
        True,
        "Noise covariance",
        "Follow noise that near bands or pixels share, or that grows with the signal.",
    )
    flights: bool = parameter(
        True,
        "Flights on a map",
        "With no look-up table, recover the detector's wandering lines from the cube itself.",
    )
    streaks: bool = parameter(
        True, "Streaks", "Move ragged slanted stripes that span many bands from the subspace to S."
    )
    impulses: bool = parameter(True, "Impulses", "Move isolated outliers (salt and pepper) to S.")
    rare_spectra: bool = parameter(
        True, "Rare spectra", "Keep coherent features that lie outside the subspace."
    )
    hard_threshold: bool = parameter(
        True, "Hard threshold", "An ℓ0 penalty on the cores, in place of ℓ1."
    )
    restart: bool = parameter(
        True, "Restart", "Start phase 2 from D − S, so that it can regain what phase 1 smoothed."
    )
    debias: bool = parameter(
        True, "Debias", "Give back to the eigenimages what the threshold took from broad features."
    )
    settle: bool = parameter(
        True,
        "Settle",
        "Hold the factors, and after two iterations lower the threshold and the steps.",
    )

    def need_statistics(self) -> bool:
        """Whether the sensor model is fitted. The other extensions only refine these."""
        refining = {*BUILDS_ON, *SOLVER_EXTENSIONS} - {"noise_covariance"}
        return any(on for name, on in self.values().items() if name not in refining)

    def acts(self, name: str) -> bool:
        """Whether an extension of `BUILDS_ON` is on, and so is the one that it builds on."""
        return bool(getattr(self, name) and getattr(self, BUILDS_ON[name][0]))

    def idle(self) -> Iterator[str]:
        """A sentence on each extension that is on, while one that it builds on is off."""
        declared = {path: (about.label, on) for path, about, on in self.parameters()}
        for name, (base, effect) in BUILDS_ON.items():
            if declared[name][1] and not declared[base][1]:
                yield f"{declared[name][0]} {effect} while {declared[base][0]} is off."

    def settles(self) -> bool:
        return self.settle and self.hard_threshold


@dataclass(frozen=True, kw_only=True)
class Families(Group):
    """The kinds of stripes that are removed. Switch one off for a scene made of such lines."""

    columns: bool = parameter(True, "Along columns", "Remove stripes that run down the image.")
    rows: bool = parameter(True, "Along rows", "Remove stripes that run across the image.")
    slanted: bool = parameter(True, "Slanted", "Remove stripes at any other angle.")
    periodic: bool = parameter(
        True, "Periodic", "Remove stripes that repeat every few lines, as a scanner's do."
    )


@dataclass(frozen=True, kw_only=True)
class Preprocessing(Group):
    """The paper's optional steps before the solver."""

    anscombe: bool = parameter(
        False, "Anscombe transform", "For Poisson noise; the cube must hold photon counts."
    )
    median_fill: bool = parameter(
        False, "Median fill", "Replace constant lines by the median of their neighbours."
    )
    midway: bool = parameter(
        False, "Midway equalisation", "Match each line's histogram to its neighbours'."
    )


@dataclass(frozen=True, kw_only=True)
class Settings(Group):
    """All that decides a restoration. The defaults are the `auto` preset.

    Examples
    --------
    >>> Settings(strength=1.5).strength
    1.5
    >>> Settings.preset("paper").changed({"phase2.gamma": 2.0}).phase2.gamma
    2.0
    """

    strength: float = parameter(
        1.0, "Denoising strength", "Above 1 smooths more, below 1 less.", within=(0.1, 4)
    )
    sensitivity: float = parameter(
        1.0, "Stripe sensitivity", "Above 1 finds fainter stripes, below 1 fewer.", within=(0.1, 4)
    )
    denoise: bool = parameter(True, "Denoise", "Off: remove only the stripes, so that L = D − S.")
    keep_noise: float = parameter(
        0.0,
        "Noise to keep",
        "The share of the removed noise that L gets back. Try 0.1 for detectors that invert L's "
        "covariance.",
        within=(0, 1),
    )
    angle: float | None = parameter(
        None,
        "Stripe angle",
        "Only stripes at so many degrees anticlockwise from the columns: 0 is columns, 90 is rows. "
        "Unset: any.",
        symbol="θ",
        within=(-90, 90),
    )
    rank: int | None = _size("Subspace rank", "Number of eigenimages. Unset: estimated.", "r")
    fill_lines: bool = parameter(
        False, "Fill no-data lines", "Fill lines of no-data inside the scene, as dead lines are."
    )
    families: Families = Families()
    extensions: Extensions = Extensions()
    preprocessing: Preprocessing = Preprocessing()
    phase1: Phase = Phase(
        iterations=1, threshold=2.4, local_scale=BlockScale(delta=0.5, rows=8, columns=8)
    )
    phase2: Phase = Phase(
        tolerance=0.005,
        alpha_x=10.0,
        nonlocal_scale=NonlocalScale(delta=200.0, search=16),
    )

    @property
    def noise_kept(self) -> float:
        """The share of the removed noise that L gets back."""
        return self.keep_noise if self.denoise else 1.0

    def follows(self, family: str, angle: float) -> bool:
        """Whether stripes of this family and angle are to be removed."""
        return bool(getattr(self.families, family)) and self.angle in (None, angle)

    @staticmethod
    def preset(name: str) -> "Settings":
        """Return the settings of `auto`, `paper` or `paper-dead-lines`."""
        if name not in PRESETS:
            raise ValueError(f"There is no preset {name!r}; choose from {', '.join(PRESETS)}.")
        return PRESETS[name]


def _paper(gamma1: float, gamma2: float) -> Settings:
    def whole(delta: float, rank: int) -> BlockScale:
        return BlockScale(delta=delta, rank3=rank, rank_share=0.8)

    def local(delta: float, rank: int) -> BlockScale:
        return BlockScale(delta=delta, rank3=rank, rank_share=0.8, rows=32, columns=32, bands=32)

    groups = NonlocalScale(
        delta=60.0, rank1=32, rank2=43, rank3=5, patch=6, step=6, matches=128, search=15
    )
    return Settings(
        angle=0.0,
        extensions=Extensions().changed(dict.fromkeys(Extensions().values(), False)),
        phase1=Phase(gamma=gamma1, global_scale=whole(1.0, 3), local_scale=local(1.0, 2)),
        phase2=Phase(
            iterations=50,
            tolerance=0.005,
            gamma=gamma2,
            global_scale=whole(3.0, 5),
            local_scale=local(3.0, 3),
            nonlocal_scale=groups,
        ),
    )


PRESETS = {
    "auto": Settings(),
    "paper": _paper(0.8, 1.76),  # the paper's cases 1 and 2
    "paper-dead-lines": _paper(1.0, 2.2),  # its cases 3 and 4
}
