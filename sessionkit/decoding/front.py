"""Users' pickles of a `Model` from the first release look for this name here."""

from sessionkit.decoding.model import Preprocessing

Front = Preprocessing
