"""Walks over the elimination tree: subtrees on threads, and BLAS's threads for the top."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TypeVar

from spatialkrig._solver.dissection import Front
from spatialkrig._solver.threads import in_parallel, one_thread, worker_count

Message = TypeVar("Message")

# Below this many flops, starting threads costs more than it saves.
_SMALL_WORK = 3e8
# How well the top of the tree uses BLAS's threads, compared with a thread for each subtree.
_TOP_EFFICIENCY = 0.7


def _duration(root: Front, subtrees: list[Front], workers: int) -> float:
    loads = [0.0] * workers
    for subtree in subtrees:
        loads[loads.index(min(loads))] += subtree.work
    return max(loads) + (root.work - sum(loads)) / (workers * _TOP_EFFICIENCY)


@lru_cache(maxsize=4)
def _subtrees(root: Front, workers: int) -> list[Front]:
    """The subtrees to hand to threads, largest first."""
    plans = [[root]]
    while plans[-1][0].children and len(plans) < 8 * workers:
        largest, *others = plans[-1]
        plans.append(sorted([*others, *largest.children], key=lambda front: -front.work))
    return min(plans, key=lambda plan: _duration(root, plan, workers))


def _climb(
    visit: Callable[[Front, list[Message]], Message], finished: dict[Front, Message], front: Front
) -> Message:
    # Not a closure: one that called itself would keep the factor alive until garbage is collected.
    if front in finished:
        return finished.pop(front)
    return visit(front, [_climb(visit, finished, child) for child in front.children])


def upward(root: Front, visit: Callable[[Front, list[Message]], Message]) -> None:
    """Visit children before their parent, which gets what their visits returned."""
    if root.work < _SMALL_WORK:
        with one_thread():
            _climb(visit, {}, root)
        return
    subtrees = _subtrees(root, worker_count())
    messages = in_parallel(partial(_climb, visit, {}), subtrees)
    finished = dict(zip(subtrees, messages, strict=True))
    messages.clear()
    _climb(visit, finished, root)


def downward(root: Front, first: Message, visit: Callable[[Front, Message], list[Message]]) -> None:
    """Visit a parent before its children; its visit returns a message for each of them."""
    waiting = {root: first}

    def descend(top: Front, stops: list[Front]) -> None:
        pending = [top]
        while pending:
            front = pending.pop()
            if front not in stops:
                waiting.update(zip(front.children, visit(front, waiting.pop(front)), strict=True))
                pending.extend(front.children)

    if root.work < _SMALL_WORK:
        with one_thread():
            descend(root, [])
        return
    subtrees = _subtrees(root, worker_count())
    descend(root, subtrees)
    in_parallel(lambda subtree: descend(subtree, []), subtrees)
