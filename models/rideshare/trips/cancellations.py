"""Which rows say that their trip was cancelled."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from models.rideshare.trips.names import words_of
from relaxations.inner import Flags, Table, plain_name, text, values

_STATUS = re.compile(
    "status|state$|^stat$|outcome|result|disposition|estado|statut|etat|stato|situacao|zustand"
    "|durum|статус|状态|狀態|状態|ステータス|상태"
)
# The status of something other than the trip.
_NOT_THE_TRIP = re.compile(
    "pay|pago|paiement|zahlung|billing|invoice|refund|card|promo|coupon|voucher|subscri|member"
    "|account|insurance|flight|prev|^tip"
)
_CANCELLED = (
    r"cancel|cancl|cncl|cxl|(?:^|[^a-z])(?:canc|canx|cnx)(?:[^a-z]|$)|annul|anulad|anulow|storn"
    r"|abgesagt|abgebrochen|avbok|iptal|batal|hủy|huỷ|отмен|скасов|取消|キャンセル|취소|ملغ"
)
_DENIED = (
    r"(?:(?:^|[^a-z])(?:not|non|no|never|nicht|nao|não|sin)[^a-z]*|(?:^|[^a-z])un-?)"
    rf"(?:{_CANCELLED})|cancel[a-z]*[^a-z]*(?:denied|rejected|refused|failed|withdrawn|reverted)"
)
_YES = r"^(?:1(?:[.,]0*)?|true|t|yes|y|x|ja|wahr|oui|vrai|si|sí|sim|verdadero)$"
_MOMENT = r"[1-9]\d*[-/.]\w+[-/.]\d|\d{9}|(?:[1-9]\d?:\d\d|:[1-9]\d|:0[1-9])"
# The words that may stand beside "cancelled" in a name. "Fee" and "rate" are not among them.
_BESIDE = re.compile(
    r"(?:is|was|has|been|if|flag|ind|indicator|yn|by|the|trip|ride|order|booking|request|car"
    r"|customer|driver|rider|passenger|user|client|s)*"
)
_WHEN = re.compile(r"(?:at|on|date|time|timestamp|ts|dt|utc|local)+$")


@dataclass(frozen=True)
class Cancellations:
    """For each column that may tell of a cancellation, the pattern of the values that do."""

    patterns: dict[int, str]

    @classmethod
    def find(cls, table: Table, named: str | None) -> "Cancellations":
        """Statuses and yes-or-no columns. A time of cancelling counts where there is no status."""
        if named is not None:
            column = table.find("--status", named)
            return cls({column: _pattern_of(table.names[column]) or _CANCELLED})
        found = {c: p for c, name in enumerate(table.names) if (p := _pattern_of(name))}
        if _CANCELLED in found.values():
            found = {column: pattern for column, pattern in found.items() if pattern != _MOMENT}
        return cls(found)

    @property
    def columns(self) -> dict[str, int]:
        return {f"status_{n}" if n > 1 else "status": c for n, c in enumerate(self.patterns, 1)}

    def read(self, batch: pl.DataFrame) -> Flags:
        cancelled = np.zeros(len(batch), dtype=bool)
        for column, pattern in self.patterns.items():
            cells = text(values(batch, column))
            distinct = cells.unique().drop_nulls()
            lower = distinct.str.to_lowercase()
            telling = distinct.filter(lower.str.contains(pattern) & ~lower.str.contains(_DENIED))
            cancelled |= cells.is_in(telling.implode()).fill_null(False).to_numpy()
        return cancelled


def _pattern_of(name: str) -> str | None:
    """What marks a cancelled trip in a column of this name, if anything does."""
    letters = "".join(words_of(name))
    if _NOT_THE_TRIP.search(letters):
        return None
    about = re.fullmatch("(.*?)(?:cancell?(?:ed|ation|ad[oa])?|annulee?|storniert)(.*)", letters)
    if about and _BESIDE.fullmatch(about[1] + about[2].removesuffix("status")):
        return f"{_CANCELLED}|{_YES}"
    if about and _BESIDE.fullmatch(about[1] + _WHEN.sub("", about[2])):
        return _MOMENT
    return _CANCELLED if _STATUS.search(letters) or _STATUS.search(plain_name(name)) else None
