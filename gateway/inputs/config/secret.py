"""Where a secret is kept. The config never holds its value, so no repr, error or log of it can."""

import os
from typing import Any, Self

from pydantic import PrivateAttr, model_validator

from gateway.errors import InputError
from gateway.inputs.config.values import RelativePath, Text
from gateway.inputs.schema import Model
from gateway.inputs.text import decode, unreadable

_MAX_BYTES = 1024 * 1024
_FORMS = 'must be { env = "VARIABLE" } or { file = "path" }; a secret is never written in the config'


class Secret(Model):
    env: Text | None = None
    file: RelativePath | None = None
    _place: str = PrivateAttr("a secret")

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            raise ValueError(_FORMS)
        return value

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError(_FORMS)
        return self

    def locate(self, place: str) -> None:
        """Note the file and key, for messages."""
        self._place = place

    def mistake(self, problem: str) -> InputError:
        return InputError(f"{self._place}: {problem}")

    def read(self) -> str:
        """The value, without the line ending that an editor adds."""
        value = self._fetch().rstrip("\r\n")
        source = self.file or f"the environment variable {self.env}"
        if not value:
            raise self.mistake(f"{source} is empty")
        if not value.isprintable():
            raise self.mistake(f"{source} must hold one line of printable text")
        return value

    def _fetch(self) -> str:
        if self.file is None:
            if (value := os.environ.get(self.env or "")) is None:
                raise self.mistake(f"the environment variable {self.env} is not set")
            return value
        try:
            with self.file.open("rb") as file:
                data = file.read(_MAX_BYTES + 1)
        except OSError as error:
            raise self.mistake(str(unreadable(self.file, error))) from None
        if len(data) > _MAX_BYTES:
            raise self.mistake(f"{self.file} is too long for a secret; is it the right file?")
        try:
            return decode(data, self.file)
        except InputError:  # its text would quote a byte of the secret
            raise self.mistake(f"{self.file} is not UTF-8 text") from None
