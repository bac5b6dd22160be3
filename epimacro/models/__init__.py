"""The built-in models and their presets."""

from epimacro import Model
from epimacro.models import cmv, getachew, kubota
from epimacro.models.preset import Preset
from epimacro.models.sir_macro.model import SirMacro
from epimacro.models.sir_macro.presets import PRESETS as SIR_MACRO_PRESETS

PRESETS: dict[str, Preset] = SIR_MACRO_PRESETS | kubota.PRESETS | getachew.PRESETS | cmv.PRESETS
#: The names that scenario files use.
MODELS: dict[str, type[Model]] = {
    "sir-macro": SirMacro,
    "kubota-sir": kubota.KubotaSir,
    "kubota-macro": kubota.KubotaMacro,
    "getachew": getachew.Getachew,
    "cmv": cmv.ChangMartinezVelasco,
}
