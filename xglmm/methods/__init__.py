"""The mixing models, a module each."""

from xglmm.methods.bayes import Bayes
from xglmm.methods.elmm import ELMM
from xglmm.methods.fcls import FCLS
from xglmm.methods.glmm import GLMM
from xglmm.methods.method import Model
from xglmm.methods.plmm import PLMM
from xglmm.methods.scls import SCLS

MODELS: dict[str, type[Model]] = {
    "glmm": GLMM,
    "fcls": FCLS,
    "scls": SCLS,
    "elmm": ELMM,
    "plmm": PLMM,
    "bayes": Bayes,
}
