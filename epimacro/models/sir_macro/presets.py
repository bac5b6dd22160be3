"""The five scenarios of Eichenbaum, Rebelo and Trabandt, and Li's versions of them."""

from epimacro.models.preset import Preset
from epimacro.models.sir_macro.model import SirMacro

_TREATMENT, _VACCINE, _STRAIN = {"delta_c": 1 / 52}, {"delta_v": 1 / 52}, {"kappa": 0.9}
_LI = {"a": 1.0, "vaccine_protects_exposed": 1.0}
_VARIANTS = {
    "basic": ("", {}),
    "preparedness": (", with mortality that rises with infections", _STRAIN),
    "treatment": (", expecting a treatment", _TREATMENT),
    "vaccine": (", expecting a vaccine", _VACCINE),
}

PRESETS: dict[str, Preset] = {
    **{
        f"ert-{name}": Preset(SirMacro, f"ERT's SIR-macro model{about}", changes)
        for name, (about, changes) in _VARIANTS.items()
    },
    "ert-benchmark": Preset(
        SirMacro,
        "ERT's benchmark: rising mortality, treatment and vaccine",
        {**_STRAIN, **_TREATMENT, **_VACCINE},
    ),
    **{
        f"li-{name}": Preset(SirMacro, f"Li's model of caution{about}", {**_LI, **changes})
        for name, (about, changes) in _VARIANTS.items()
    },
    "li-benchmark": Preset(
        SirMacro,
        "Li's benchmark: caution, treatment and vaccine",
        {**_LI, **_TREATMENT, **_VACCINE},
    ),
}
