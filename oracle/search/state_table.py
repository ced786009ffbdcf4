"""A hash table of states, each packed without loss into as many 64-bit words as it needs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghp_env.compiling.jit import inline_kernel, kernel
from ghp_env.core.dynamics import AIR, WEATHER, state_limits
from ghp_env.core.model import Floats, Ints, Longs
from ghp_env.errors import BudgetExceeded
from ghp_env.instance import Instance
from oracle.budget import Budget

Words = NDArray[np.uint64]

_MAX_ENTRIES = 2**31 - 2
_FIRST_BYTES = 2**16


class KeyLayout(NamedTuple):
    """Where each entry of a state lies in its key. The first three always share word 0."""

    first_field: Ints  # [word], and one past the last
    shift: Words  # [field]
    mask: Words  # [field]


class TableArrays(NamedTuple):
    slots: Ints  # open addressing; an entry's number plus one, or 0
    keys: Words  # [entry, word]
    values: Floats  # [entry]
    notes: Longs  # [entry]; the table's owner decides what they mean
    filled: Longs  # one number


def build_layout(instance: Instance) -> KeyLayout:
    first_field, shifts, masks, used = [0], [], [], 0
    for field, limit in enumerate(state_limits(instance.model, len(instance.flights)).tolist()):
        bits = limit.bit_length()
        if used + bits > 64:
            first_field.append(field)
            used = 0
        shifts.append(used % 64)
        masks.append(2**bits - 1)
        used += bits
    return KeyLayout(
        np.array([*first_field, len(shifts)], np.int32),
        np.array(shifts, np.uint64),
        np.array(masks, np.uint64),
    )


@inline_kernel
def pack(layout: KeyLayout, state: Ints, key: Words) -> None:
    for word in range(len(layout.first_field) - 1):
        bits = np.uint64(0)
        for field in range(
            np.uint32(layout.first_field[word]), np.uint32(layout.first_field[word + 1])
        ):
            bits |= np.uint64(state[field]) << layout.shift[field]
        key[word] = bits


@inline_kernel
def repack_landing(layout: KeyLayout, key: Words, weather: int, air: int) -> None:
    """Turn a key into that of the same state under other weather."""
    shift, mask = layout.shift, layout.mask
    rest = key[0] & ~(mask[WEATHER] << shift[WEATHER] | mask[AIR] << shift[AIR])
    key[0] = rest | np.uint64(weather) << shift[WEATHER] | np.uint64(air) << shift[AIR]


@kernel
def _unpack(layout: KeyLayout, keys: Words, rows: Ints) -> None:
    for row in range(len(rows)):
        for word in range(len(layout.first_field) - 1):
            for field in range(layout.first_field[word], layout.first_field[word + 1]):
                rows[row, field] = keys[row, word] >> layout.shift[field] & layout.mask[field]


@inline_kernel
def _slot(table: TableArrays, key: Words) -> Any:
    """Return the slot that holds the key, or the empty one where it belongs."""
    mixed = np.uint64(0)
    for word in range(len(key)):
        mixed = (mixed ^ key[word]) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    wrap = np.uint64(len(table.slots) - 1)
    slot = (mixed * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(32)) & wrap
    while table.slots[slot]:
        stored, word = table.keys[np.uint32(table.slots[slot] - 1)], 0
        while word < len(key) and stored[word] == key[word]:
            word += 1
        if word == len(key):
            break
        slot = (slot + np.uint64(1)) & wrap
    return slot


@inline_kernel
def find(table: TableArrays, key: Words) -> int:
    """Return the key's entry, or -1."""
    return table.slots[_slot(table, key)] - 1


@inline_kernel
def find_or_add(table: TableArrays, key: Words) -> int:
    """Return the key's entry, added with the value 0 if new. The caller makes sure of `room`."""
    slot = _slot(table, key)
    if not table.slots[slot]:
        entry = table.filled[0]
        for word in range(len(key)):
            table.keys[entry, word] = key[word]
        table.filled[0] = table.slots[slot] = entry + 1
    return table.slots[slot] - 1


@inline_kernel
def room(table: TableArrays) -> int:
    return len(table.values) - table.filled[0]


@kernel
def _index(table: TableArrays) -> None:
    for entry in range(table.filled[0]):
        table.slots[_slot(table, table.keys[entry])] = entry + 1


@kernel
def _find_rows(
    layout: KeyLayout, table: TableArrays, rows: Ints, key: Words, add: bool, entries: Longs
) -> None:
    for row in range(len(rows)):
        pack(layout, rows[row], key)
        entries[row] = find_or_add(table, key) if add else find(table, key)


def resized(array: NDArray[Any], length: int) -> Any:
    """Return the array with more rows, of zeros: in place, unless unpickling left it a view."""
    array = array if array.flags.owndata else array.copy()
    array.resize((length, *array.shape[1:]), refcheck=False)
    return array


class StateTable:
    """A `TableArrays` that grows. Keys may end in `extra_words` for the caller's own use."""

    def __init__(self, layout: KeyLayout, extra_words: int = 0) -> None:
        self.layout = layout
        self.words = len(layout.first_field) - 1 + extra_words
        keys = np.zeros((0, self.words), np.uint64)
        self.arrays = TableArrays(
            np.zeros(1, np.int32), keys, np.zeros(0), np.zeros(0, np.int64), np.zeros(1, np.int64)
        )

    def __len__(self) -> int:
        return int(self.arrays.filled[0])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays)

    def reserve(self, more: int, budget: Budget, other_bytes: int = 0) -> None:
        """Make room for `more` entries. No view of the arrays may be kept across this call."""
        old, entry_bytes = len(self.arrays.values), 8 * self.words + 16
        if len(self) + more <= old:
            return
        # Resizing in place copies nothing, so a large table can grow in steps that waste little.
        grown = 2 * old if old * entry_bytes < 2**25 else old + old // 8
        size = max(len(self) + more, grown, _FIRST_BYTES // entry_bytes)
        if size > _MAX_ENTRIES:
            raise BudgetExceeded(f"reached the limit of {_MAX_ENTRIES:,} states")
        slots = 1 << (size + size // 2).bit_length()
        budget.check_memory(other_bytes + size * entry_bytes + 4 * slots, len(self))
        try:
            names = ("keys", "notes", "values")
            self.arrays = self.arrays._replace(
                **{n: resized(getattr(self.arrays, n), size) for n in names}
            )
            if slots > len(self.arrays.slots):
                self.arrays = self.arrays._replace(slots=np.zeros(slots, np.int32))
                _index(self.arrays)
        except MemoryError:
            raise BudgetExceeded(
                f"used up the machine's memory, below --memory-limit, at {len(self):,} states"
            ) from None

    def find(self, rows: Ints) -> Longs:
        """Return each state's entry, or -1."""
        return self._entries(rows, add=False)

    def add(self, rows: Ints, budget: Budget) -> Longs:
        self.reserve(len(rows), budget)
        return self._entries(rows, add=True)

    def _entries(self, rows: Ints, add: bool) -> Longs:
        entries = np.empty(len(rows), np.int64)
        _find_rows(self.layout, self.arrays, rows, np.zeros(self.words, np.uint64), add, entries)
        return entries

    def rows(self, start: int, stop: int) -> Ints:
        keys = self.arrays.keys[start : min(stop, len(self))]
        rows = np.empty((len(keys), len(self.layout.shift)), np.int32)
        _unpack(self.layout, keys, rows)
        return rows
