"""The methods that REP is compared with.

To add one, subclass `Method` in a file of its own, and list it here.
"""

from repjax.baselines.direct import Direct
from repjax.baselines.dl_hmm import LoopHMM
from repjax.baselines.en_lr import ElasticNetLogistic
from repjax.baselines.knn import NearestNeighbours
from repjax.baselines.simple import CarryForward, Majority
from repjax.baselines.svm import PlainSVM
from repjax.model.protocols import Method

RIVALS: dict[str, type[Method]] = {
    "direct": Direct,
    "svm": PlainSVM,
    "en-lr": ElasticNetLogistic,
    "knn": NearestNeighbours,
    "dl-hmm": LoopHMM,
}
SIMPLE: dict[str, type[Method]] = {"carry-forward": CarryForward, "majority": Majority}
