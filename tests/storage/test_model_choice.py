from sessionkit import Workspace
from sessionkit.decoding.kinds import DISCRETE, SWITCH
from sessionkit.storage.model_choice import model_in_use
from tests.building import small_model


def test_the_newest_model_of_the_right_kind_is_chosen(tmp_path):
    session = Workspace(tmp_path).session(name="2026-03-02", create=True)
    for pipeline in ("adaptive", "mirage91", "switch"):
        session.add_model(small_model(pipeline))
    assert model_in_use(session, DISCRETE).pipeline.name == "mirage91"
    assert model_in_use(session, SWITCH).pipeline.name == "switch"
    assert model_in_use(session, None).pipeline.name == "mirage91"
