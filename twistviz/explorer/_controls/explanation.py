"""What every symbol and line on the page means, one click away."""

from twistviz.explorer._kinds import Kind

CREDIT = (
    "After Osterholt et al., <a href='https://arxiv.org/abs/2509.14122' "
    "target='_blank' rel='noopener'>arXiv:2509.14122</a>."
)
ABOUT = {
    "nibr2": "The layers and their hopping are from two density-functional runs (PBE, no U). "
    "Each layer is held ferromagnetic, though by itself it prefers a spiral."
}
_FORMULA = "E/area = J M₁·M₂ + D·(M₁×M₂) +&nbsp;M₁ᵀP&nbsp;M₂"
_COUPLINGS = {
    "M₁, M₂": "The magnetisations of the lower and the upper layer. E is the energy of their "
    "coupling, which electrons carry as they hop between the layers.",
    "J": "Heisenberg exchange. Below zero it aligns the layers (ferromagnetic), and above zero it "
    "opposes them (antiferromagnetic).",
    "D": "The Dzyaloshinskii–Moriya vector. It turns M₂ away from M₁, about the axis of D.",
    "P": "Anisotropic exchange: how much stronger or weaker J is along some directions. Along z "
    "the coupling is J + P<sub>zz</sub>.",
    "±": "An estimate of the error of the computation.",
    "≈": "A number that is interpolated from a table. Its ± includes the error of doing so.",
}
_SETTINGS = {
    "θ": "The angle by which the upper layer is turned.",
    "ε<sub>f</sub>": "The Fermi energy, up to which the bands are filled. A gate can move it.",
    "Δz, Δx, Δy": "The distance between the layers, and the slide of the upper one.",
    "kT": "The temperature, as an energy.",
}


def _entries(meanings: dict[str, str]) -> str:
    return (
        "<dl>" + "".join(f"<dt>{k}</dt><dd>{text}</dd>" for k, text in meanings.items()) + "</dl>"
    )


def explanation(kind: Kind, where: str, key: dict[str, str]) -> str:
    return (
        "<details class='tv-explain'><summary class='jupyter-button'>Explain</summary>"
        "<section tabindex='0' aria-label='Explanation'>"
        "<button class='jupyter-button tv-close'>Close</button>"
        f"<h2>The energy</h2><p>{_FORMULA}</p>{_entries(_COUPLINGS)}"
        f"<h2>In {where}</h2>{_entries(key)}"
        f"<h2>Settings and units</h2>{_entries({**_SETTINGS, **kind.meanings})}</section></details>"
    )


def tools(kind: Kind, title: str, key: dict[str, str]) -> str:
    """The switch for large text, and the explanation of the tab with this title and key."""
    large = "<button class='jupyter-button tv-enlarge' title='For a projector'>Large text</button>"
    return large + explanation(kind, f"the {title} tab", key)
