"""The built-in models and their presets."""

from epimacro.definition.model import Model
from epimacro.models import cmv, getachew, kubota
from epimacro.models.preset import Preset
from epimacro.models.sir_macro import presets as sir_macro
from epimacro.models.sir_macro.model import SirMacro

PRESETS: dict[str, Preset] = sir_macro.PRESETS | kubota.PRESETS | getachew.PRESETS | cmv.PRESETS
#: The names that scenario files use.
MODELS: dict[str, type[Model]] = {
    "sir-macro": SirMacro,
    "kubota-sir": kubota.KubotaSir,
    "kubota-macro": kubota.KubotaMacro,
    "getachew": getachew.Getachew,
    "cmv": cmv.ChangMartinezVelasco,
}
