from sessionkit import Workspace
from sessionkit.decoding.kinds import DISCRETE
from tests.building import small_model


def test_the_newest_model_of_the_right_kind_is_chosen(tmp_path):
    session = Workspace(tmp_path).session(name="2026-03-02", create=True)
    for pipeline in ("adaptive", "mirage91", "switch"):
        session.add_model(small_model(pipeline))
    assert session.newest_model(DISCRETE).pipeline.name == "mirage91"
    assert session.newest_model(None).pipeline.name == "switch"
