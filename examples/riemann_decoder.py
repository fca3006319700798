"""A pyRiemann pipeline as the decoder: sessionkit train --decoder examples/riemann_decoder.py:make"""

from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline


def make():
    return make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
