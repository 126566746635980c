"""A model that ran elsewhere. All that is known of it is a table of its inputs and outputs."""

from __future__ import annotations

from pydantic import model_validator

from sweep.errors import SweepError
from sweep.model.definition import Model


class ImportedModel(Model):
    """Its `parameters` are the inputs that have one value in every row."""

    imported: tuple[str, ...]  # the files, for people
    inputs: tuple[str, ...]
    results: tuple[str, ...]
    table_digest: str  # of all the numbers, so that other numbers are another study

    @model_validator(mode="after")
    def _check(self) -> ImportedModel:
        if self.states or self.terms or self.outputs or self.requires:
            raise SweepError("an imported study has no equations. Remove them.")
        return self
