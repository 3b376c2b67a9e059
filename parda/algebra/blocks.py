"""Vectors made of named blocks: a control vector, an increment, the departures of several terms."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self, cast

import numpy as np

from parda.algebra.spaces import Mismatch, Space
from parda.algebra.vectors import Vector
from parda.parallel.communicator import Communicator

_SEED_STRIDE = 1_000_003  # between blocks, whose keys may coincide


class BlockSpace(Space):
    def __init__(self, comm: Communicator, blocks: Mapping[str, Space]) -> None:
        self.comm, self.blocks = comm, dict(blocks)
        self.size = sum(block.size for block in self.blocks.values())

    def wrap(self, values: np.ndarray) -> "BlockVector":
        assert values.size == self.size
        parts = np.split(values, np.cumsum([block.size for block in self.blocks.values()])[:-1])
        return BlockVector(self, {name: self[name].wrap(part) for name, part in zip(self.blocks, parts, strict=False)})

    def zeros(self) -> "BlockVector":
        return BlockVector(self, {name: block.zeros() for name, block in self.blocks.items()})

    def random(self, seed: int) -> "BlockVector":
        blocks = enumerate(self.blocks.items())
        return BlockVector(self, {name: block.random(seed + n * _SEED_STRIDE) for n, (name, block) in blocks})

    def union(self, other: Space) -> "BlockSpace":
        if not isinstance(other, BlockSpace):
            raise Mismatch(f"Nothing holds both {self} and {other}.")
        shared = {name: block.union(other[name]) for name, block in self.blocks.items() if name in other}
        return BlockSpace(self.comm, self.blocks | other.blocks | shared)

    def take(self, x: Vector) -> "BlockVector":
        x = cast(BlockVector, x)
        return BlockVector(self, {n: block.take(x[n]) if n in x else block.zeros() for n, block in self.blocks.items()})

    def leaves(self, prefix: str = "") -> Iterator[tuple[str, Space]]:
        """The blocks that are not themselves made of blocks, each with its path, in order."""
        for name, block in self.blocks.items():
            yield from block.leaves(f"{prefix}{name}/") if isinstance(block, BlockSpace) else [(prefix + name, block)]

    def __getitem__(self, name: str) -> Space:
        return self.blocks[name]

    def __contains__(self, name: str) -> bool:
        return name in self.blocks

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BlockSpace) and list(self.blocks.items()) == list(other.blocks.items())

    def __repr__(self) -> str:
        return repr(self.blocks)


class BlockVector(Vector):
    """Each block keeps its own memory, so that operators can work on it in place. It has no `values`."""

    def __init__(self, space: BlockSpace, blocks: Mapping[str, Vector]) -> None:
        self.comm, self.space, self.blocks = space.comm, space, {name: blocks[name] for name in space.blocks}

    def __getitem__(self, name: str) -> Any:
        return self.blocks[name]

    def __contains__(self, name: str) -> bool:
        return name in self.blocks

    def arrays(self) -> list[np.ndarray]:
        return [array for block in self.blocks.values() for array in block.arrays()]

    def like(self, values: np.ndarray) -> Self:
        return cast(Self, self.space.wrap(values))

    def copy(self) -> Self:
        return self._each(lambda block: block.copy())

    def narrowed(self) -> Self:
        return self._each(lambda block: block.narrowed())

    def zeros_like(self) -> Self:
        return self._each(lambda block: block.zeros_like())

    def dots(self, others: Sequence[Vector]) -> np.ndarray:
        products = [block.dots([cast(BlockVector, x)[name] for x in others]) for name, block in self.blocks.items()]
        return sum(products[1:], products[0]) if products else np.zeros(len(others))

    def _each(self, change: Callable[[Vector], Vector]) -> Self:
        return type(self)(self.space, {name: change(block) for name, block in self.blocks.items()})
