"""A questionnaire's answers, from one cell that holds them all or from a column for each item."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from trialwatch.edc.columns import code_of
from trialwatch.edc.mapping.fields import Fault, Field
from trialwatch.edc.mapping.readers import Parser, Readers
from trialwatch.edc.records import Row
from trialwatch.protocol.questionnaires import UNANSWERED, Questionnaire
from trialwatch.protocol.sources import AnswersColumn


@dataclass(frozen=True, slots=True, kw_only=True)
class Answers(Field):
    whole: Field | None
    items: tuple[Field, ...]

    @property
    def parts(self) -> tuple[Field, ...]:
        return (self.whole, *self.items) if self.whole else self.items

    def read(self, row: Row) -> str | None:
        whole: str | None = self.whole.read(row) if self.whole else None
        marks = [item.read(row) for item in self.items]
        if not any(marks):
            return whole
        profile = "".join(mark or UNANSWERED for mark in marks)
        if whole not in (None, profile):
            raise Fault(row, self.name, f"is {whole}, but the items' own columns make {profile}; correct one")
        return profile

    def rows_in(self, rows: Sequence[Row]) -> list[Row]:
        names, choice = self.names, self.choice
        return [it for it in rows if not names.isdisjoint(it.cells) and (choice is None or choice.takes(it, rows))]


def answers_in(readers: Readers, mapped: AnswersColumn, questionnaire: Questionnaire) -> Answers:
    """Unless the mapping names them, the items' columns are COLUMN_ITEM."""

    def field(name: str, parse: Parser) -> Field:
        return readers.recoded(mapped.model_copy(update={"column": name}), parse)

    names = mapped.items or [f"{mapped.column}_{item}" for item in questionnaire.items]
    items = tuple(
        field(name, partial(_answer, questionnaire, item))
        for name, item in zip(names, questionnaire.items, strict=True)
    )
    for item in items:  # a lost column must not pass for a question that nobody answered
        readers.companions[item.name].update(it.name for it in items)
    whole = None if mapped.column in mapped.items else field(mapped.column, partial(_profile, questionnaire))
    first = whole or items[0]
    return Answers(first.name, first.parse, first.choice, whole=whole, items=items)


def _answer(questionnaire: Questionnaire, item: str, cell: str) -> str | None:
    if fault := questionnaire.fault_in_answer(item, mark := code_of(cell)):
        raise ValueError(f"{fault} (or map it under `codes` or `missing` in `sources`)")
    return mark if mark in map(str, questionnaire.levels) else None


def _profile(questionnaire: Questionnaire, cell: str) -> str | None:
    if fault := questionnaire.fault_in(profile := code_of(cell)):
        raise ValueError(fault)
    answers = questionnaire.answers_in(profile)
    return None if set(answers) == {None} else questionnaire.profile_of(answers)
