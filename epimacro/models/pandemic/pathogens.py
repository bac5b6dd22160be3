"""Five pathogens, with figures derived from the table of the Jameel Institute's DAEDALUS model.

Its rates for 17 age bands are averaged into four groups, as docs/models/pandemic.md describes.
"""

from epimacro.models.pandemic.model import Pandemic
from epimacro.models.preset import Preset

POPULATION = 50e6
_INFLUENZA = {"latent_days": 1.1, "infectious_days": 2.5, "hospital_days": 5, "symptomatic": 0.669}
_OMICRON = {
    "R0": 5.9436,
    "latent_days": 4,
    "hospital_days": 5.5,
    "severity": [3.26e-5, 0.000403, 0.0178, 0.0649],
    "fatality": [1, 0.194, 0.067, 0.316],
}
_SARS = {
    "R0": 1.75,
    "infectious_days": 3.75,
    "hospital_days": 22.75,
    "symptomatic": 0.867,
    "severity": [0.0578, 0.0578, 0.267, 0.801],
    "fatality": [0.255] * 4,
}
_1918 = {"R0": 2.5, "severity": [0.122, 0.0332, 0.107, 0.252], "fatality": [0.125] * 4}
_2009 = {
    "R0": 1.58,
    "severity": [0.00466, 0.00183, 0.00465, 0.0103],
    "fatality": [0.0396, 0.0414, 0.0626, 0.634],
}
PRESETS = {
    f"pandemic-{name}": Preset(
        Pandemic, f"The next pandemic, if like {like}", {**figures, "population": POPULATION}
    )
    for name, like, figures in (
        ("covid", "the first SARS-CoV-2", {}),
        ("omicron", "Omicron", _OMICRON),
        ("sars", "SARS in 2003", _SARS),
        ("flu-1918", "the influenza of 1918", _INFLUENZA | _1918),
        ("flu-2009", "the influenza of 2009", _INFLUENZA | _2009),
    )
}
