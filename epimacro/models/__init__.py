"""The built-in models and their presets."""

from epimacro import Model
from epimacro.models import aal, acww, cmv, ert_capital, ert_endemic, fjs, getachew, kubota
from epimacro.models.pandemic.model import Pandemic
from epimacro.models.pandemic.pathogens import PRESETS as PANDEMIC_PRESETS
from epimacro.models.preset import Preset
from epimacro.models.sir_macro.model import SirMacro
from epimacro.models.sir_macro.presets import PRESETS as SIR_MACRO_PRESETS

PRESETS: dict[str, Preset] = SIR_MACRO_PRESETS | kubota.PRESETS | getachew.PRESETS | cmv.PRESETS
PRESETS |= {
    "aal-benchmark": Preset(aal.AlvarezArgenteLippi, "A planner's lockdown, day by day"),
    "fjs-benchmark": Preset(
        fjs.FarboodiJaroschShimer, "Activity when nobody knows who is infected"
    ),
    "acww-benchmark": Preset(
        acww.AcemogluChernozhukovWerningWhinston, "Lockdowns and doses by age"
    ),
    "ert-capital": Preset(ert_capital.ErtCapital, "ERT's neoclassical model, with investment"),
    "ert-endemic": Preset(ert_endemic.ErtEndemic, "ERT's model with waning immunity and births"),
    **PANDEMIC_PRESETS,
}
#: The names that scenario files use.
MODELS: dict[str, type[Model]] = {
    "sir-macro": SirMacro,
    "kubota-sir": kubota.KubotaSir,
    "kubota-macro": kubota.KubotaMacro,
    "getachew": getachew.Getachew,
    "cmv": cmv.ChangMartinezVelasco,
    "aal": aal.AlvarezArgenteLippi,
    "fjs": fjs.FarboodiJaroschShimer,
    "acww": acww.AcemogluChernozhukovWerningWhinston,
    "ert-capital": ert_capital.ErtCapital,
    "ert-endemic": ert_endemic.ErtEndemic,
    "pandemic": Pandemic,
}
