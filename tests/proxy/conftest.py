from tests.support.rig_fixtures import make, rig

__all__ = ["make", "rig"]
