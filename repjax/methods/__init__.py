"""The methods that predict responses. To add one, write its file, and name it in `METHODS`.

From here on, a response is +1 (good), -1 (poor) or 0 (unknown).
"""

from typing import Literal

from repjax.methods.base import Method
from repjax.methods.direct import Direct
from repjax.methods.dl_hmm import LoopHMM
from repjax.methods.en_lr import ElasticNetLogistic
from repjax.methods.knn import NearestNeighbours
from repjax.methods.no_genes import NoGenes
from repjax.methods.rep import Rep
from repjax.methods.rep_plus import RepPlus
from repjax.methods.svm import PlainSVM

METHODS: dict[str, type[Method]] = {
    "rep": Rep,
    "rep-plus": RepPlus,
    "direct": Direct,
    "svm": PlainSVM,
    "en-lr": ElasticNetLogistic,
    "knn": NearestNeighbours,
    "dl-hmm": LoopHMM,
    "no-genes": NoGenes,
}
ModelName = Literal["rep", "rep-plus"]  # those that `fit` takes, and that a file can hold
