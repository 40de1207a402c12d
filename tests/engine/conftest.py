"""The engine is tested through FIX sessions."""

from tests.fix.conftest import end, role, version

__all__ = ["end", "role", "version"]
