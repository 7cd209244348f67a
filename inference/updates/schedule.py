"""A sweep as a table of updates, each of which declares what it moves, what it needs and how often it runs.

An update that integrates a variable out leaves it *stale*: no longer a draw given the rest. A sweep keeps the
posterior only if nothing stale is used before it is drawn again (van Dyk and Park 2008). A table is held to
that once, when it is made. Arrays that are worked out from the state are treated in the same way.
"""

import copy
import math
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple


class Update(NamedTuple):
    """One row of the table.

    Attributes
    ----------
    run
        Takes the kernel's own view of one chain, and changes that chain in place.
    moves
        All that it changes. Whatever was stale among these is current afterwards.
    needs, spoils
        Of the things that can be stale, those that it reads, and those that it leaves stale.
    every, turn
        It runs in the sweeps whose number leaves `turn` when divided by `every`.
    """

    run: Callable[[Any], None]
    moves: tuple[str, ...]
    needs: tuple[str, ...] = ()
    spoils: tuple[str, ...] = ()
    every: int = 1
    turn: int = 0

    @property
    def name(self) -> str:
        """The name of its function."""
        return self.run.__name__


class Schedule:
    """The updates of a sweep, in order.

    Parameters
    ----------
    updates
        The table.
    temporary
        What does not outlast a sweep. All else must be current whenever a sweep ends.

    Raises
    ------
    ValueError
        If in any sweep an update would use something stale, or something lasting would be left so.
    """

    def __init__(self, updates: Iterable[Update], temporary: Collection[str] = ()) -> None:
        self.updates, self.temporary = tuple(updates), frozenset(temporary)
        known = self.temporary.union(*(update.moves for update in self.updates))
        for update in self.updates:
            if unknown := {*update.needs, *update.spoils} - known:
                raise ValueError(f"{update.name} names {sorted(unknown)}, which no update moves.")
            if not 0 <= update.turn < update.every:
                raise ValueError(f"{update.name} would never run: its turn must be less than its interval.")
        self._sweeps = [
            [update for update in self.updates if number % update.every == update.turn]
            for number in range(math.lcm(*(update.every for update in self.updates)))
        ]
        for number, due in enumerate(self._sweeps):
            stale = self.temporary
            for update in due:
                if used := stale & set(update.needs):
                    raise ValueError(
                        f"In sweep {number}, {update.name} needs {sorted(used)}, which is stale."
                    )
                stale = stale - set(update.moves) | set(update.spoils)
            if left := stale - self.temporary:
                raise ValueError(f"Sweep {number} ends with {sorted(left)} stale.")

    def run(self, chain: Any, number: int) -> None:
        """Run the updates that are due in the sweep of this `number`."""
        for update in self._sweeps[number % len(self._sweeps)]:
            update.run(chain)

    def alone(self, name: str) -> "Schedule":
        """Return a sweep of one update, with only the others that supply its needs or mend what it spoils."""
        place = [update.name for update in self.updates].index(name)
        due = next(due for due in self._sweeps if self.updates[place] in due)
        chosen = {due.index(self.updates[place])}
        while True:
            stale, wanted = self.temporary, None
            for k in sorted(chosen):
                if wanted is None and (used := stale & set(due[k].needs)):
                    wanted = max(j for j in range(k) if min(used) in due[j].moves and j not in chosen)
                stale = stale - set(due[k].moves) | set(due[k].spoils)
            if wanted is None and (left := stale - self.temporary):
                wanted = max(j for j in range(len(due)) if min(left) in due[j].moves and j not in chosen)
            if wanted is None:
                break
            chosen.add(wanted)
        alone = copy.copy(self)
        alone.updates = tuple(due[k] for k in sorted(chosen))
        alone._sweeps = [list(alone.updates)]
        return alone
